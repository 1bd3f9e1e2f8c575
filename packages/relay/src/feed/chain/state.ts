/**
 * What a chain remembers. Each plugin works on its own copy in memory, and every write is also noted on the transaction
 * that it belongs to. The writer hands those notes to the storage when that transaction ends.
 */

import type { Change, PluginState } from "@binrelay/plugins/api";
import { Result, Schema } from "effect";
import { type AnyChange, isChange } from "./changes.ts";
import type { StateWrite } from "./source-event.ts";

/** By owner, then by key, values as JSON. An owner is one plugin of the chain, or a part of the engine. */
export type StoredState = ReadonlyMap<string, ReadonlyMap<string, string>>;

/** The writes of the transaction that ends at `offset` in the feed's file. */
export interface StateRecord {
  readonly offset: number;
  readonly writes: ReadonlyArray<StateWrite>;
}

export const applyWrites = (state: Map<string, Map<string, string>>, writes: ReadonlyArray<StateWrite>): void => {
  for (const [owner, key, json] of writes) {
    const values = state.get(owner) ?? new Map<string, string>();
    if (json === null) values.delete(key);
    else values.set(key, json);
    if (values.size > 0) state.set(owner, values);
    else state.delete(owner);
  }
};

/** For each plugin. */
const LIMITS = { keyBytes: 1024, valueBytes: 64 * 1024, keys: 100_000, bytes: 16 * 1024 * 1024 };

const sizeOf = (key: string, json: string | undefined): number =>
  json === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(json);

/** A field that the Schema no longer has would otherwise be forgotten in silence. */
const STRICT = { onExcessProperty: "error" } as const;

export class OwnedState implements PluginState<unknown> {
  readonly #owner: string;
  readonly #codec: Schema.Codec<unknown, unknown> | undefined;
  readonly #values = new Map<string, { readonly json: string; readonly value: unknown }>();
  #bytes = 0;
  /** For each key written in this batch, the `firstIndex` of the latest transaction that wrote it. */
  readonly #writtenAt = new Map<string, number>();

  /** Throws if a stored value does not fit the Schema. The error shows no value, as it goes to the log. */
  constructor(owner: string, schema: Schema.Codec<unknown, unknown> | undefined, stored: StoredState) {
    this.#owner = owner;
    this.#codec = schema && Schema.toCodecJson(schema);
    if (!schema) return;
    for (const [key, json] of stored.get(owner) ?? []) {
      this.#values.set(key, { json, value: this.#decode(key, json) });
      this.#bytes += sizeOf(key, json);
    }
  }

  readonly get = (key: string): unknown => this.#values.get(key)?.value;

  readonly entries = (): Array<[string, unknown]> => [...this.#values.keys()].sort().map((key) => [key, this.get(key)]);

  readonly set = (change: Change, key: string, value: unknown): void => {
    if (!isChange(change) || change.transaction.ended) throw new Error("state.set needs one of the changes at hand");
    if (typeof key !== "string" || Buffer.byteLength(key) > LIMITS.keyBytes) {
      throw new Error(`a key of the state must be a string of at most ${LIMITS.keyBytes} bytes`);
    }
    const json = value === undefined ? undefined : this.#encode(key, value);
    const before = this.#values.get(key)?.json;
    const bytes = this.#bytes + sizeOf(key, json) - sizeOf(key, before);
    if (bytes > LIMITS.bytes || (json !== undefined && before === undefined && this.#values.size >= LIMITS.keys)) {
      throw new Error(`the plugin's state is over its limit of ${LIMITS.keys} keys and ${LIMITS.bytes} bytes`);
    }
    // Read back, so that the plugin sees now what it would see after a restart.
    const entry = json === undefined ? undefined : { json, value: this.#decode(key, json) };
    this.#checkOrder(change, key);
    if (json === before) return;
    change.transaction.write([this.#owner, key, json ?? null]);
    if (entry) this.#values.set(key, entry);
    else this.#values.delete(key);
    this.#bytes = bytes;
  };

  /** Writes for the batches before it can no longer come. */
  beginBatch(): void {
    if (this.#writtenAt.size > 0) this.#writtenAt.clear();
  }

  /** Writes are stored in the order of their transactions, which must give what memory holds. */
  #checkOrder({ transaction }: AnyChange, key: string): void {
    if (transaction.firstIndex < (this.#writtenAt.get(key) ?? 0)) {
      throw new Error(`the state's key ${JSON.stringify(key)} was already written for a later transaction`);
    }
    this.#writtenAt.set(key, transaction.firstIndex);
  }

  #encode(key: string, value: unknown): string {
    if (!this.#codec) throw new Error("a plugin needs a `state` Schema to remember anything");
    const encoded = Schema.encodeUnknownResult(this.#codec)(value, STRICT);
    if (Result.isFailure(encoded)) throw misfit(key);
    const json = JSON.stringify(encoded.success);
    if (Buffer.byteLength(json) > LIMITS.valueBytes) {
      throw new Error(`the value for ${JSON.stringify(key)} is over the state's limit of ${LIMITS.valueBytes} bytes`);
    }
    return json;
  }

  #decode(key: string, json: string): unknown {
    const decoded = this.#codec && Schema.decodeUnknownResult(this.#codec)(JSON.parse(json), STRICT);
    if (!decoded || Result.isFailure(decoded)) throw misfit(key);
    return decoded.success;
  }
}

const misfit = (key: string): Error =>
  new Error(`the value for ${JSON.stringify(key)} does not fit the plugin's state Schema`);

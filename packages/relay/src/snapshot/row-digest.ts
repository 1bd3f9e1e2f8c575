/**
 * Compares two sets of rows in constant memory, whatever their order. Each row is added to a sum chosen by its key.
 * Only the rows behind a few unequal sums are then looked at one by one.
 */

import { hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { ByteWriter } from "@binrelay/protocol";
import { type Cell, JsonDocument, type RowImage } from "@binrelay/protocol/rows";
import type { TableLayout } from "./table-layout.ts";

const BUCKETS = 1 << 16;
/** How many unequal sums are looked into, and how many keys are named. */
const MAX_NAMED = 20;
const MAX_HELD_ROWS = 500_000;
const MAX_SHOWN_CHARACTERS = 64;

/** 1 for a row that the replica should have, and -1 for one that it has. */
export type Side = 1 | -1;

export interface Difference {
  readonly key: string;
  readonly kind: "missing" | "extra" | "changed";
}

const PLAIN_SPACES = /^(?!ucs2|utf16|utf32|binary)/;

/** Equal for cells that a server holds as the same value. */
const essence = (cell: Cell | undefined): Buffer | string | null => {
  if (cell === undefined || cell.bytes === null) return null;
  const { column, bytes } = cell;
  if (column.type === "json") return (cell.value as JsonDocument).text;
  if (column.compressed) return cell.value as Buffer | string;
  if (column.type !== "char" || !PLAIN_SPACES.test(column.charset ?? "binary")) return bytes;
  return bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0x20) + 1);
};

const show = (cell: Cell | undefined): string => {
  const value = cell?.value ?? null;
  const text = Buffer.isBuffer(value) ? `0x${value.toString("hex", 0, MAX_SHOWN_CHARACTERS)}` : String(value ?? "NULL");
  const cut = text.length > MAX_SHOWN_CHARACTERS ? `${text.slice(0, MAX_SHOWN_CHARACTERS)}…` : text;
  return typeof value === "string" || value instanceof JsonDocument ? `'${cut}'` : cut;
};

export class RowDigest {
  private readonly sums = new Int32Array(BUCKETS * 4);
  private readonly compared: ReadonlyArray<number>;
  private readonly key: ReadonlyArray<number>;
  private readonly scratch = new ByteWriter();
  /** Set for the second reading: the sums that are looked into. */
  private suspects: Set<number> | undefined;
  private readonly held = new Map<string, { readonly key: string; surplus: number }>();
  private isComplete = true;

  /** A table without a primary key has its whole row as its key. */
  constructor(private readonly layout: TableLayout) {
    const { columns, primaryKey = [] } = layout.map;
    this.compared = columns.map(({ index }) => index).filter((index) => !layout.generated.has(index));
    const key = primaryKey.filter((index) => this.compared.includes(index));
    this.key = key.length > 0 ? key : this.compared;
  }

  add(row: RowImage, side: Side): void {
    const bucket = crc32(this.encode(row, this.key)) % BUCKETS;
    if (this.suspects?.has(bucket) === false) return;
    const digest = hash("sha1", this.encode(row, this.compared), "buffer");
    if (this.suspects) this.hold(digest.toString("latin1"), row, side);
    else
      for (let word = 0; word < 4; word++)
        this.sums[bucket * 4 + word] = (this.sums[bucket * 4 + word] as number) + side * digest.readInt32LE(word * 4);
  }

  /** Call after both sides were added. If it says that they differ, add both again, and then call `differences`. */
  differs(): boolean {
    const unequal = new Set<number>();
    for (const [index, sum] of this.sums.entries()) if (sum !== 0) unequal.add(index >> 2);
    this.suspects = new Set([...unequal].slice(0, MAX_NAMED));
    this.isComplete = unequal.size <= MAX_NAMED;
    return unequal.size > 0;
  }

  differences(): { readonly named: ReadonlyArray<Difference>; readonly areAll: boolean } {
    const kinds = new Map<string, Difference["kind"]>();
    for (const { key, surplus } of this.held.values()) {
      const kind = surplus > 0 ? "missing" : "extra";
      kinds.set(key, (kinds.get(key) ?? kind) === kind ? kind : "changed");
    }
    const named = [...kinds]
      .map(([key, kind]) => ({ key, kind }))
      .sort((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }));
    return { named: named.slice(0, MAX_NAMED), areAll: this.isComplete && named.length <= MAX_NAMED };
  }

  private hold(digest: string, row: RowImage, side: Side): void {
    const { columns } = this.layout.map;
    const entry = this.held.get(digest) ?? {
      key: this.key.map((index) => `${columns[index]?.name} = ${show(row[index])}`).join(", "),
      surplus: 0,
    };
    entry.surplus += side;
    if (entry.surplus === 0) this.held.delete(digest);
    else this.held.set(digest, entry);
    if (this.held.size > MAX_HELD_ROWS) this.giveUpNaming();
  }

  /** Too many rows share the suspect sums to hold them all. */
  private giveUpNaming(): void {
    this.suspects?.clear();
    this.held.clear();
    this.isComplete = false;
  }

  private encode(row: RowImage, indexes: ReadonlyArray<number>): Buffer {
    const { scratch } = this;
    scratch.length = 0;
    for (const index of indexes) {
      const value = essence(row[index]);
      if (value === null) scratch.u8(0xff);
      else scratch.lenencBytes(value);
    }
    return scratch.finish();
  }
}

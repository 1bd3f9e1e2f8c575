/** One source file through a chain into one feed file: read, decide, write. The caller supplies the storage. */

import { ProtocolError } from "@binrelay/protocol";
import { Effect } from "effect";
import type { ChangeBatch } from "./batch.ts";
import type { Chain } from "./chain.ts";
import { ChainError } from "./chain-error.ts";
import type { Blocks } from "./changes.ts";
import type { EmptiedXa } from "./emptied-xa.ts";
import { ChangeReader, type ReaderOptions } from "./reader.ts";
import type { StateRecord } from "./state.ts";
import { ChangeWriter } from "./writer.ts";

export interface Storage<E> {
  /** Some whole events of the source file, from an offset that has been passed already. */
  reread(offset: number): Effect.Effect<Buffer, E>;
  /** `events` may stop inside a transaction, and are reused afterwards. */
  append(events: Buffer): Effect.Effect<void, E>;
  /** Makes state durable ahead of its transactions. It counts only once the feed's file reaches its offset. */
  remember(records: ReadonlyArray<StateRecord>): Effect.Effect<void, E>;
  /** Overwrites an event of the transaction that is still open. */
  patch(offset: number, event: Buffer): Effect.Effect<void, E>;
}

interface TranscoderOptions<E> extends ReaderOptions {
  readonly chain: Chain;
  readonly storage: Storage<E>;
  /** Where the feed's file ends. */
  readonly feedOffset: number;
  /** Whether the operator may keep an event that nobody can read. It could hold anything that a plugin removes. */
  readonly passesUnknownEvents: boolean;
  /** It is kept up to date. */
  readonly emptiedXa: EmptiedXa;
}

/** Takes the source file's next whole events, which start at `offset`. It cannot go on after a failure. */
export type Transcoder<E> = (events: Buffer, offset: number) => Effect.Effect<void, ChainError | E>;

export const makeTranscoder = <E>(options: TranscoderOptions<E>): Transcoder<E> => {
  const { chain, storage } = options;
  const reader = new ChangeReader(options);
  const writer = new ChangeWriter(options.format, options.feedOffset, options.emptiedXa);

  const next = <A>(steps: Iterator<A, void>, batch?: ChangeBatch): Effect.Effect<A | undefined, ChainError> =>
    Effect.suspend(() => {
      try {
        return Effect.succeed(steps.next().value ?? undefined);
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        const { transaction } = reader;
        const isolated = transaction === (batch ?? reader.batch).first;
        const subject = reader.unknownEvent;
        const decisions = subject && options.passesUnknownEvents ? (["keep", "drop"] as const) : (["drop"] as const);
        const { message } = error;
        return Effect.fail(
          new ChainError({ reason: "unreadable", message, transaction, isolated, subject, decisions }),
        );
      }
    });

  const flush = Effect.fnUntraced(function* (): Effect.fn.Return<void, E> {
    const ready = writer.ready();
    if (ready.patch) yield* storage.patch(ready.patch.offset, ready.patch.event);
    if (ready.records.length > 0) yield* storage.remember(ready.records);
    if (ready.events.length === 0) return;
    yield* storage.append(ready.events);
    writer.release(ready);
  });

  const copyBlocks = Effect.fnUntraced(function* ({ from, to }: Blocks): Effect.fn.Return<void, E> {
    for (let offset = from; offset < to; ) {
      const events = yield* storage.reread(offset);
      writer.addBlocks(events, to - offset);
      offset += events.length;
      yield* flush();
      yield* Effect.yieldNow;
    }
  });

  return Effect.fnUntraced(function* (events: Buffer, offset: number): Effect.fn.Return<void, ChainError | E> {
    const batches = reader.read(events, offset);
    for (let batch = yield* next(batches); batch; batch = yield* next(batches)) {
      const files = writer.write(batch.parts, yield* chain(batch));
      for (let blocks = yield* next(files, batch); blocks; blocks = yield* next(files, batch))
        yield* copyBlocks(blocks);
      yield* flush();
      // Acknowledgements and replicas share the thread.
      yield* Effect.yieldNow;
    }
  });
};

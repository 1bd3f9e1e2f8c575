/** The XA transactions that are prepared at a stream's position. Their rows stay in the log until they commit. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect, Option, Stream } from "effect";
import {
  fileIdOf,
  followsBreak,
  type Log,
  type LogError,
  type LogFile,
  type Position,
  precedes,
  readTransactions,
  type StoredTransaction,
} from "../log/index.ts";
import { fileOf, type PreparedXa } from "./position.ts";
import type { StreamStop } from "./stop.ts";
import { gtidOf, outcomeOf } from "./walk.ts";

interface Entry {
  readonly stored: PreparedXa;
  /** Undefined if it was prepared in a file that this log does not have. */
  readonly file: LogFile | undefined;
  /** Known if this attempt has read it. */
  readonly transaction?: StoredTransaction;
}

/** The position must fit in a record of the sink. Those beyond this many are searched for when they commit. */
const MAX_PREPARED = 2000;
/** One this small is kept in memory, which saves reading it again. */
const MAX_KEPT_BYTES = 16 << 10;

/** Those of one file, from `from` on. */
const transactionsFrom = (log: Log, from: Position): Stream.Stream<StoredTransaction, LogError> =>
  Stream.unwrap(
    Effect.map(log.reader("a stream"), (reader) =>
      readTransactions(reader.stream(from, { follow: false })).pipe(
        Stream.takeWhile((step) => step._tag !== "NextFile"),
        Stream.map((step) => (step._tag === "Transactions" ? step.transactions : [])),
        Stream.flattenIterable,
      ),
    ),
  );

export class PreparedTransactions {
  private readonly entries = new Map<string, Entry>();

  private constructor(private readonly log: Log) {}

  static restore(log: Log, stored: ReadonlyArray<PreparedXa>): Effect.Effect<PreparedTransactions, LogError> {
    return Effect.gen(function* () {
      const prepared = new PreparedTransactions(log);
      for (const each of stored) prepared.entries.set(each.id, { stored: each, file: yield* fileOf(log, each.place) });
      return prepared;
    });
  }

  list(): ReadonlyArray<PreparedXa> {
    return Array.from(this.entries.values(), ({ stored }) => stored);
  }

  /** The number of the oldest file that one of them may lie in. */
  oldestFile(): number {
    return Math.min(...Array.from(this.entries.values(), ({ file }) => file?.number ?? 0));
  }

  add(id: string, transaction: StoredTransaction): void {
    if (this.entries.size >= MAX_PREPARED) return;
    const { file, offset, head, bytes } = transaction;
    const place = { file: file.name, fileId: fileIdOf(head.formatEvent), offset };
    const kept = bytes && bytes.length <= MAX_KEPT_BYTES ? Buffer.from(bytes) : undefined;
    const stored = { id, gtid: gtidOf(transaction), place };
    this.entries.set(id, { stored, file, transaction: { ...transaction, bytes: kept } });
  }

  forget(id: string): void {
    this.entries.delete(id);
  }

  /** The transaction that prepared what `commit` commits; undefined if the log does not have it. */
  find(id: string, commit: Position): Effect.Effect<StoredTransaction | undefined, StreamStop | LogError> {
    return Effect.gen({ self: this }, function* () {
      const entry = this.entries.get(id);
      return entry?.transaction ?? (entry && (yield* this.atItsPlace(entry))) ?? (yield* this.search(id, commit));
    });
  }

  private atItsPlace({ stored, file }: Entry): Effect.Effect<StoredTransaction | undefined> {
    return Effect.gen({ self: this }, function* () {
      if (file === undefined) return undefined;
      const first = yield* Stream.runHead(transactionsFrom(this.log, { file, offset: stored.place.offset }));
      if (Option.isNone(first) || gtidOf(first.value) !== stored.gtid) return undefined;
      const { xa } = yield* outcomeOf(this.log, first.value);
      return xa?.step === "prepare" && xa.id === stored.id ? first.value : undefined;
    }).pipe(Effect.orElseSucceed(() => undefined));
  }

  /** For one that was prepared before the stream began, or in another relay's log. Ids are reused, so the last counts. */
  private search(id: string, commit: Position): Effect.Effect<StoredTransaction | undefined, StreamStop | LogError> {
    const { log } = this;
    return Effect.gen(function* () {
      for (let file = log.file(commit.file.number); file; file = log.file(file.number - 1)) {
        const seen: { last?: StoredTransaction; prepares?: boolean } = {};
        yield* transactionsFrom(log, { file, offset: FIRST_EVENT_OFFSET }).pipe(
          Stream.takeWhile((transaction) => precedes(transaction, commit)),
          Stream.runForEach((transaction) =>
            Effect.map(outcomeOf(log, transaction), ({ xa }) => {
              if (xa?.id === id) [seen.last, seen.prepares] = [transaction, xa.step === "prepare"];
            }),
          ),
        );
        if (seen.last || followsBreak(file)) return seen.prepares ? seen.last : undefined;
      }
      return undefined;
    });
  }
}

/** Finds points in a log, by offset, by transaction count and by GTID. Each reads about a megabyte at most. */

import { FIRST_EVENT_OFFSET, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { dropsGtids } from "./continuity.ts";
import { scan } from "./file-reader.ts";
import { type Log, LogError, type LogFile, type Mark, type Position } from "./log.ts";
import { firstMarkIn, lastMarkIn } from "./marks.ts";
import { Scanner } from "./scanner.ts";

type Files = Pick<Log, "store" | "files" | "end" | "head" | "size">;
type Lookups = Pick<Log, "markNear" | "markAt" | "afterTransactions" | "seek">;

export const makeLookups = (log: Files): Lookups => {
  const nearest = Effect.fnUntraced(function* (
    file: LogFile,
    test: (mark: Mark) => boolean,
  ): Effect.fn.Return<Mark, LogError> {
    const head = yield* log.head(file);
    const size = yield* log.size(file);
    const passes = (mark: Mark | undefined): boolean => mark !== undefined && mark.offset <= size && test(mark);
    // The last page that opens with a passing mark, or else the first page.
    let page: string | undefined;
    for (let low = 1, high = yield* log.store.countMarkPages(file); low < high; ) {
      const middle = (low + high) >>> 1;
      const text = yield* log.store.markPage(file, middle);
      if (passes(firstMarkIn(text, head))) [page, low] = [text, middle + 1];
      else high = middle;
    }
    return lastMarkIn(page ?? (yield* log.store.markPage(file, 0)), head, passes);
  });

  const scanFrom = Effect.fnUntraced(function* (
    from: Mark,
    done: (scanner: Scanner) => boolean,
  ): Effect.fn.Return<Scanner, LogError> {
    const head = yield* log.head(from.file);
    const scanner = new Scanner(head, from);
    yield* scan(log.store, head, scanner, yield* log.size(from.file), done);
    return scanner;
  });

  const markNear = ({ file, offset }: Position): Effect.Effect<Mark, LogError> =>
    nearest(file, (mark) => mark.offset <= offset);

  const markAt = Effect.fnUntraced(function* (
    position: Position,
  ): Effect.fn.Return<Mark & { readonly insideTransaction: boolean }, LogError> {
    const { file, offset } = position;
    const refuse = (why: string): LogError =>
      new LogError({ reason: "position", message: `position ${offset} in ${file.name} is ${why}` });
    const size = yield* log.size(file);
    if (offset < FIRST_EVENT_OFFSET) return yield* refuse(`before the first event, at ${FIRST_EVENT_OFFSET}`);
    if (offset > size) return yield* refuse(`past the end of the file, which has ${size} bytes`);
    const scanner = yield* scanFrom(yield* markNear(position), (at) => at.offset >= offset);
    if (scanner.offset !== offset) return yield* refuse(`inside an event; the next one starts at ${scanner.offset}`);
    return { ...scanner.mark(), offset, insideTransaction: scanner.boundary !== offset };
  });

  const afterTransactions = Effect.fnUntraced(function* (
    file: LogFile,
    count: number,
  ): Effect.fn.Return<Mark | undefined, LogError> {
    const from = yield* nearest(file, (mark) => mark.transactions < count);
    const scanner = yield* scanFrom(from, (at) => at.transactions >= count);
    return scanner.transactions === count ? scanner.mark() : undefined;
  });

  const seekAmong = Effect.fnUntraced(function* (
    files: ReadonlyArray<LogFile>,
    test: (gtids: GtidState) => boolean,
  ): Effect.fn.Return<Mark | undefined, LogError> {
    let found: LogFile | undefined;
    const firstOnDisk = files.findIndex(log.store.isOnDisk);
    for (let low = 0, high = files.length; low < high; ) {
      // Most replicas are in the last file, so that is tried first. One in any local file must not need the archive.
      const halfway = low < firstOnDisk && firstOnDisk < high ? firstOnDisk : (low + high) >>> 1;
      const middle = high === files.length ? high - 1 : halfway;
      const file = files[middle] as LogFile;
      if (test((yield* log.head(file)).start.gtids)) [found, low] = [file, middle + 1];
      else high = middle;
    }
    return found && (yield* nearest(found, (mark) => test(mark.gtids)));
  });

  const seek = Effect.fnUntraced(function* (
    test: (gtids: GtidState) => boolean,
  ): Effect.fn.Return<Mark | undefined, LogError> {
    for (let files = log.files(); files.length > 0; ) {
      const first = Math.max(0, files.findLastIndex(dropsGtids));
      const found = yield* seekAmong(files.slice(first), test);
      if (found !== undefined) return found;
      files = files.slice(0, first);
    }
    return undefined;
  });

  return { markNear, markAt, afterTransactions, seek };
};

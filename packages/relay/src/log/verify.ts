/** Reads a whole data directory, changing nothing, and reports what is wrong with it. A relay may be running. */

import { join } from "node:path";
import { filesBetween, type Gtid, type GtidState } from "@binrelay/protocol/binlog";
import { Effect, Result } from "effect";
import type { LogKind } from "./catalog.ts";
import { followsBreak } from "./continuity.ts";
import { readIdentity } from "./data-directory.ts";
import { Disk, onDisk } from "./disk.ts";
import { diskContents } from "./disk-store.ts";
import { damaged, readHead, scan } from "./file-reader.ts";
import { type FileHead, type Log, LogError, type LogFile, type Mark, type Timeline } from "./log.ts";
import { lastMark, marksBetween } from "./marks.ts";
import { Scanner } from "./scanner.ts";
import { syncedLength } from "./synced-end.ts";
import { currentIo } from "./thread-io.ts";
import { isIndexed } from "./torn-tail.ts";
import { Listing, scanLastFile, withListing } from "./unlocked.ts";

export interface LogReport {
  /** `mirror`, `feed NAME` or `archive`. */
  readonly log: string;
  readonly files: number;
  readonly bytes: number;
  readonly transactions: number;
  readonly gtids: string;
  /** Each names a file and, where it has one, an offset. */
  readonly problems: ReadonlyArray<string>;
}

export interface VerifyProgress {
  readonly path: string;
  readonly doneBytes: number;
  readonly totalBytes: number;
}

interface LogFolder {
  readonly log: string;
  readonly directory: string;
  readonly kind: LogKind;
}

interface FileReport {
  /** Undefined if the file could not be read to its end. */
  readonly end: Mark | undefined;
  readonly problems: ReadonlyArray<string>;
}

const sizeOf = ({ path }: LogFile): Effect.Effect<number, LogError> =>
  Disk.use((disk) => onDisk(path, () => disk.stat(path)?.size ?? 0));

/**
 * Whether the state before a file is the one that the last file ended with. MariaDB's DELETE_DOMAIN_ID leaves whole
 * domains out of the next list, and a standby that still has such a domain brings it back.
 */
const continues = (
  before: GtidState,
  { flavour, start: { gtids } }: FileHead,
  timelines: ReadonlyArray<Timeline>,
): boolean => {
  if (flavour.name !== "mariadb") return before.containsAll(gtids) && gtids.containsAll(before);
  const dropped = timelines.flatMap(({ continuity }) => Object.values(continuity.record.dropped ?? {}));
  const known = [before, ...dropped.map(flavour.parseGtids)];
  const latestIn = (state: GtidState): Map<string, Gtid> =>
    new Map(state.lastOfEach().map((gtid) => [gtid.stream, gtid]));
  const listed = latestIn(gtids);
  return (
    [...listed.values()].every((gtid) => known.some((state) => state.contains(gtid))) &&
    [...latestIn(before).values()].every((gtid) => !listed.has(gtid.stream) || gtids.contains(gtid))
  );
};

/** What is wrong with how a file follows the one that ends at `previous`. */
const judgeJoin = (previous: Mark | undefined, head: FileHead, timelines: ReadonlyArray<Timeline>): Array<string> => {
  const problems: Array<string> = [];
  const { gtids, file } = head.start;
  if (previous !== undefined && !continues(previous.gtids, head, timelines)) {
    const [before, after] = [previous.gtids, gtids].map((state) => state.position().replaceAll("\n", ""));
    problems.push(`${file.path} begins at GTIDs "${after}", but the file before it ends at "${before}"`);
  } else if (
    previous?.file.timeline.number === file.timeline.number &&
    gtids.isEmpty &&
    filesBetween(previous.file.name, file.name) !== 1
  ) {
    problems.push(`${file.path} does not follow ${previous.file.name}`);
  }
  return problems;
};

/** Only the last file may have an unfinished tail, or, until it is indexed, lack a whole head. */
const verifyFile = Effect.fnUntraced(function* (
  { directory, catalog }: Listing,
  file: LogFile,
  previous: Mark | undefined,
): Effect.fn.Return<FileReport, LogError> {
  const disk = yield* Disk;
  const isLast = file === catalog.files.at(-1);
  const contents = diskContents(disk, yield* currentIo);
  // Asked first, since the relay may finish and index the file at any moment.
  const mayBeNew = isLast && (yield* onDisk(file.path, () => isIndexed(disk, file))) !== true;
  const head = yield* readHead(contents, file);
  if (head === undefined) {
    return mayBeNew ? { end: undefined, problems: [] } : yield* damaged({ file, offset: 0 }, "it ends inside its head");
  }
  const problems = judgeJoin(previous, head, catalog.timelines);

  const marked = yield* onDisk(file.path, () => lastMark(disk, head, () => true));
  const synced = yield* onDisk(file.path, () => syncedLength(disk, directory, file));
  const size = yield* sizeOf(file);
  const scanner = new Scanner(head, head.start);
  const scanned = yield* Effect.result(
    isLast
      ? scanLastFile(contents, head, head.start, size, synced)
      : Effect.map(scan(contents, head, scanner, size), () => scanner.mark()),
  );
  if (Result.isFailure(scanned)) return { end: undefined, problems: [...problems, scanned.failure.message] };
  const end = scanned.success;
  const reached = Math.max(marked.offset, synced ?? 0);
  if (!isLast && end.offset < size) problems.push(damaged(end, "the file ends inside a transaction").message);
  else if (reached > end.offset) problems.push(damaged(end, `the file once reached offset ${reached}`).message);
  return { end, problems };
});

/** A file that the relay purges meanwhile is left out of the report. */
const verifyListed = Effect.fnUntraced(function* (
  log: string,
  listing: Listing,
  onFile: (path: string, size: number) => Effect.Effect<void>,
): Effect.fn.Return<LogReport, LogError> {
  const report = { log, files: 0, bytes: 0, transactions: 0, gtids: "", problems: [] as Array<string> };
  let previous: Mark | undefined;
  for (const file of listing.catalog.files) {
    const size = yield* sizeOf(file);
    yield* onFile(file.path, size);
    const { end, problems } = yield* Effect.catch(
      verifyFile(listing, file, followsBreak(file) ? undefined : previous),
      (error) => Effect.succeed({ end: undefined, problems: [error.message] }),
    );
    const isPurged = yield* onDisk(file.path, () => listing.isPurged(file));
    previous = isPurged ? undefined : end;
    if (isPurged) continue;
    report.files++;
    report.bytes += size;
    report.transactions += end?.transactions ?? 0;
    report.gtids = end?.gtids.position() ?? report.gtids;
    report.problems.push(...problems);
  }
  if (listing.loss !== undefined) report.problems.push(listing.loss);
  return report;
});

/** Fails only if the directory cannot be read as a data directory at all. */
export const verifyDataDirectory = Effect.fnUntraced(function* (
  dataDir: string,
  onProgress: (progress: VerifyProgress) => Effect.Effect<void> = () => Effect.void,
): Effect.fn.Return<ReadonlyArray<LogReport>, LogError> {
  const disk = yield* Disk;
  if ((yield* onDisk(dataDir, () => readIdentity(disk, dataDir))) === undefined) {
    return yield* new LogError({ reason: "missing", message: `${dataDir} is not a relay's data directory` });
  }
  const feeds = yield* onDisk(dataDir, () => disk.list(join(dataDir, "feeds")));
  const logs: ReadonlyArray<LogFolder> = [
    { log: "mirror", directory: join(dataDir, "mirror"), kind: "mirror" },
    ...feeds.map((name): LogFolder => ({ log: `feed ${name}`, directory: join(dataDir, "feeds", name), kind: "feed" })),
  ];
  const files = yield* onDisk(dataDir, () =>
    logs.flatMap(({ directory, kind }) => new Listing(disk, directory, kind).catalog.files),
  );
  const totalBytes = (yield* Effect.forEach(files, sizeOf)).reduce((sum, size) => sum + size, 0);

  let doneBytes = 0;
  const onFile = (path: string, size: number): Effect.Effect<void> => {
    const progress = { path, doneBytes, totalBytes };
    doneBytes = Math.min(totalBytes, doneBytes + size);
    return onProgress(progress);
  };
  return yield* Effect.forEach(logs, ({ log, directory, kind }) =>
    withListing(directory, kind, (listing) => verifyListed(log, listing, onFile)),
  );
});

/** The mark at the end of a file that has no unfinished tail. Each of its marks must be what its events give. */
const verifyWholeFile = Effect.fnUntraced(function* (log: Log, head: FileHead): Effect.fn.Return<Mark, LogError> {
  const { file } = head.start;
  const size = yield* log.size(file);
  const scanner = new Scanner(head, head.start);
  for (let page = 0, pages = yield* log.store.countMarkPages(file); page < pages; page++) {
    for (const mark of marksBetween(yield* log.store.markPage(file, page), head, scanner.offset, size)) {
      yield* scan(log.store, head, scanner, mark.offset);
      const { offset, transactions, gtids } = scanner.mark();
      if (offset !== mark.offset || transactions !== mark.transactions || gtids.position() !== mark.gtids.position()) {
        return yield* damaged(mark, "a mark does not match the events before it");
      }
    }
  }
  yield* scan(log.store, head, scanner, size);
  if (scanner.boundary === size) return scanner.mark();
  return yield* damaged({ file, offset: scanner.boundary }, "the file ends inside a transaction");
});

/** Reads all of a log from any store. It gives up at once if the store stops answering. */
export const verifyLog = Effect.fnUntraced(function* (
  log: Log,
  onProgress: (progress: VerifyProgress) => Effect.Effect<void>,
): Effect.fn.Return<LogReport, LogError> {
  const [files, totalBytes] = [log.files(), log.bytesAfter()];
  const problems: Array<string> = [];
  let [doneBytes, transactions] = [0, 0];
  let previous: Mark | undefined;
  for (const file of files) {
    yield* onProgress({ path: file.path, doneBytes, totalBytes });
    const end = yield* log.head(file).pipe(
      Effect.flatMap((head) => {
        problems.push(...judgeJoin(followsBreak(file) ? undefined : previous, head, log.timelines()));
        return verifyWholeFile(log, head);
      }),
      Effect.result,
    );
    if (Result.isFailure(end) && end.failure.reason === "disk") return yield* end.failure;
    if (Result.isFailure(end)) problems.push(end.failure.message);
    previous = Result.getOrUndefined(end);
    transactions += previous?.transactions ?? 0;
    doneBytes += yield* log.size(file);
  }
  const gtids = log.end()?.gtids.position() ?? "";
  return { log: log.label, files: files.length, bytes: totalBytes, transactions, gtids, problems };
});

/** Adds one of the mirror's files to the archive, a segment at a time, beside any other relay that does the same. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  encodeMark,
  type FileHead,
  fileIdOf,
  headIn,
  type Log,
  type LogError,
  type LogFile,
  type Mark,
  makeLog,
  marksBetween,
} from "../log/index.ts";
import { fileFrom, timelineFrom } from "./archived-files.ts";
import { type ArchiveRefusal, anotherHistory } from "./errors.ts";
import {
  type Claim,
  claimKey,
  encodeDocument,
  type FileEntry,
  folderOf,
  segmentKey,
  type TimelineEntry,
} from "./format.ts";
import { beginAlike, isSameState } from "./matching.ts";
import { MAX_SEGMENT_LENGTH, type Objects } from "./objects/index.ts";
import { fetchClaim, headInClaim, lastBoundary, listFolder, SegmentList } from "./segments.ts";

export type UploadError = LogError | ArchiveRefusal;

interface UploadOptions {
  readonly objects: Objects;
  readonly mirror: Log;
  readonly file: LogFile;
  /** The same file, and its timeline, as the archive has them or is about to. */
  readonly entry: FileEntry;
  readonly timeline: TimelineEntry;
  readonly isEncrypted: boolean;
  onStored(bytes: number): void;
}

export interface Upload {
  readonly file: LogFile;
  readonly entry: FileEntry;
  readonly segments: SegmentList;
  /** Where the stored segments end, which may be inside a transaction. */
  offset(): number;
  /** How far the archive can be read. */
  boundary(): Mark;
  /** Learns what has been stored, by whichever relay. */
  readonly look: Effect.Effect<void, UploadError>;
  /** Has one more segment stored. False if this relay lacks the bytes for it, or the file has been ended. */
  readonly step: Effect.Effect<boolean, UploadError>;
  /** Keeps every relay from adding to the file. `segments.isEnded` then says whether that came in time. */
  readonly end: Effect.Effect<void, UploadError>;
  /** Removes the segments of a transaction that the file's end cut short. */
  readonly dropUnfinished: Effect.Effect<void, LogError>;
}

export const makeUpload = Effect.fnUntraced(function* (options: UploadOptions): Effect.fn.Return<Upload, LogError> {
  const { objects, mirror, file, entry, isEncrypted } = options;
  const localHead = yield* mirror.head(file);
  const headEnd = FIRST_EVENT_OFFSET + localHead.formatEvent.length + localHead.listEvents.length;
  const headBytes = Buffer.from(yield* mirror.store.read(file, 0, headEnd));
  const archived = fileFrom(entry, timelineFrom(options.timeline));
  const head = (yield* headIn(headBytes, archived)) as FileHead;
  const countsAlike = beginAlike(file.timeline, archived.timeline);
  const segments = new SegmentList(entry);
  let offset = 0;
  let boundary = head.start;
  let lastStart: number | undefined;
  /** The last claim seen, until the mirror has the bytes to check it against. */
  let unchecked: Claim | undefined;

  const differs = (claim: Claim, what: string): ArchiveRefusal =>
    anotherHistory(`${claimKey(entry, claim.start)} ${what}`);

  const seal = (start: number, end: number): ReturnType<Objects["seal"]> => {
    const { checksummed } = head.format;
    const events = boundary.offset >= start ? { from: boundary.offset, checksummed } : undefined;
    return objects.seal({ path: file.path, name: entry.name, fileId: entry.fileId, start, end, events });
  };

  const checkHead = Effect.fnUntraced(function* (first: Claim): Effect.fn.Return<void, UploadError> {
    const { formatEvent } = yield* headInClaim(first, entry, archived);
    if (fileIdOf(formatEvent) !== entry.fileId) return yield* differs(first, `is of another file named ${file.name}`);
  });

  /** For a claim that ends within the local file. */
  const check = Effect.fnUntraced(function* (claim: Claim): Effect.fn.Return<void, UploadError> {
    const theirs = lastBoundary(claim, head);
    const ours = yield* Effect.catchIf(
      mirror.markAt({ file, offset: theirs.offset }),
      ({ reason }) => reason === "position",
      () => Effect.undefined,
    );
    const isSame =
      ours?.insideTransaction === false &&
      ours.timestamp === theirs.timestamp &&
      (!countsAlike || (ours.transactions === theirs.transactions && isSameState(ours.gtids, theirs.gtids)));
    if (!isSame) return yield* differs(claim, `has other transactions before offset ${theirs.offset}`);
    if (claim.sha256 === undefined) return;
    const sha256 = yield* objects.digest({ path: file.path, start: claim.start, end: claim.end });
    if (sha256 !== claim.sha256) return yield* differs(claim, "has other bytes than this relay");
  });

  const pass = (claim: Claim): void => {
    [lastStart, offset, boundary] = [claim.start, claim.end, lastBoundary(claim, head)];
  };

  const look = Effect.gen(function* () {
    yield* segments.extend(objects);
    const start = segments.starts.at(-1);
    if (start !== undefined && start !== lastStart) {
      unchecked = yield* fetchClaim(objects, entry, start);
      pass(unchecked);
    }
    if (unchecked === undefined || unchecked.end > (yield* mirror.size(file))) return;
    yield* check(unchecked);
    unchecked = undefined;
  });

  /** The marks as the archive's timeline has them, which takes other transactions for repeats than the mirror's. */
  const recount = Effect.fnUntraced(function* (marks: ReadonlyArray<Mark>): Effect.fn.Return<Array<Mark>, LogError> {
    const counted: Array<Mark> = [];
    const seen = { ...file, timeline: archived.timeline };
    const page = (): Effect.Effect<string> => Effect.succeed(encodeMark(counted.at(-1) ?? boundary));
    const log = makeLog({ ...mirror.store, file: () => seen, markPage: page });
    for (const mark of marks) counted.push(yield* log.markAt({ file: seen, offset: mark.offset }));
    return counted;
  });

  /** A segment ends between transactions, unless one is longer than it. */
  const plan = Effect.fnUntraced(function* (size: number): Effect.fn.Return<Claim, LogError> {
    const limit = Math.min(size, offset + MAX_SEGMENT_LENGTH);
    const logEnd = mirror.end();
    const found = marksBetween(yield* mirror.store.markPage(file, 0), localHead, offset, limit);
    if (limit === size) {
      if (found.at(-1)?.offset === size) found.pop();
      const isLogEnd = logEnd?.file.number === file.number && logEnd.offset === size;
      found.push(isLogEnd ? logEnd : yield* mirror.markAt({ file, offset: size }));
    } else if (offset === 0 && found.length === 0) {
      found.push(yield* mirror.markAt({ file, offset: headEnd }));
    }
    const marks = countsAlike ? found : yield* recount(found);
    return {
      start: offset,
      end: marks.at(-1)?.offset ?? limit,
      marks: [boundary, ...marks].map(encodeMark).join(""),
      committed: (marks.at(-1) ?? boundary).committed,
      ...(offset === 0 && { head: headBytes.toString("base64") }),
    };
  });

  const step = Effect.gen(function* () {
    const [start, size] = [offset, yield* mirror.size(file)];
    if (start >= size || segments.isEnded) return false;
    if (unchecked !== undefined) yield* look;
    if (offset !== start) return true;
    let claim = yield* plan(size);
    let sealed = yield* seal(start, claim.end);
    const document = encodeDocument(sealed.sha256 === undefined ? claim : { ...claim, sha256: sealed.sha256 });
    if (!(yield* objects.create({ key: claimKey(entry, start), bytes: document }))) {
      const theirs = yield* fetchClaim(objects, entry, start);
      if (start === 0) yield* checkHead(theirs);
      yield* look;
      if (offset !== start || segments.isEnded) return true;
      // Its maker may have died, so whoever has the bytes stores them.
      if (theirs.end > size) return false;
      yield* check(theirs);
      if (theirs.end !== claim.end) sealed = yield* seal(start, theirs.end);
      claim = theirs;
    }
    const key = segmentKey(entry, start, isEncrypted);
    if (yield* objects.create({ key, bytes: sealed.bytes })) {
      segments.add(key, start, sealed.bytes.length);
      options.onStored(sealed.bytes.length);
      pass(claim);
      return true;
    }
    yield* look;
    return offset !== start;
  });

  return {
    file,
    entry,
    segments,
    look,
    step,
    offset: () => offset,
    boundary: () => boundary,
    end: Effect.suspend(() =>
      Effect.andThen(objects.create({ key: segmentKey(entry, offset, isEncrypted), bytes: new Uint8Array() }), look),
    ),
    dropUnfinished: Effect.gen(function* () {
      if (offset === boundary.offset) return;
      // The claims go last, since a segment without its claim would make the file unreadable.
      for (const claims of [false, true]) {
        yield* listFolder(objects, entry, undefined, (page) => {
          const unfinished = page.filter(({ start, size }) => start >= boundary.offset && size > 0);
          return objects.remove(unfinished.filter(({ isClaim }) => isClaim === claims).map(({ key }) => key));
        });
      }
      yield* Effect.logInfo(`archive: dropped an unfinished transaction from the end of ${folderOf(entry)}`);
    }),
  };
});

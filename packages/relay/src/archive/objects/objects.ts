/** All of an archive's work that waits for a store or takes the processor: requests, zstd and age. */

import { createHash } from "node:crypto";
import { verifyEvents } from "@binrelay/protocol/binlog";
import { Effect, Redacted, Schedule, type Scope, Semaphore } from "effect";
import { Disk, LogError, onDisk } from "../../log/index.ts";
import { badObject, unavailable } from "../errors.ts";
import type { ArchiveLocation, ArchiveSettings } from "../options.ts";
import { makeRecent } from "../recent.ts";
import { type Bucket, type Listed, type ListRequest, MAX_OBJECT_BYTES } from "./bucket.ts";
import { decrypt, encrypt } from "./cipher.ts";
import { folderBucket } from "./folder.ts";
import { s3Bucket } from "./s3.ts";
import { decodeFrame, encodeSegment, parseSegment, type Segment, type SegmentLabel } from "./segment.ts";

const CACHED_SEGMENT_BYTES = 24 << 20;
/** Bounds the memory of segments that are on their way, however many readers there are. */
const CONCURRENT_FETCHES = 4;
const CONCURRENT_SHORT_FETCHES = 16;
const CONCURRENT_REMOVALS = 8;
const RETRIES = { times: 3, schedule: Schedule.exponential(50) };

/** Some bytes of one of the mirror's files. */
interface FilePart {
  readonly path: string;
  readonly start: number;
  readonly end: number;
}

interface SealRequest extends SegmentLabel, FilePart {
  /** Set if an event begins at `start`, or the file does. The events are then verified. */
  readonly events: { readonly from: number; readonly checksummed: boolean } | undefined;
}

interface Sealed {
  readonly bytes: Uint8Array;
  /** Of the part of the file, unless it is encrypted. */
  readonly sha256: string | undefined;
}

export interface StoredSegment extends SegmentLabel {
  readonly key: string;
  readonly isEncrypted: boolean;
  /** Whether it is known to hold no more than a frame. */
  readonly isShort: boolean;
}

/** Each takes and gives plain data, so that the work can be done on another thread. See `Bucket` for the first four. */
export interface Objects {
  list(request: ListRequest): Effect.Effect<ReadonlyArray<Listed>, LogError>;
  get(key: string): Effect.Effect<Uint8Array | undefined, LogError>;
  create(object: { readonly key: string; readonly bytes: Uint8Array }): Effect.Effect<boolean, LogError>;
  remove(keys: ReadonlyArray<string>): Effect.Effect<void, LogError>;
  digest(part: FilePart): Effect.Effect<string, LogError>;
  /** Makes a segment of a part of a local file. */
  seal(request: SealRequest): Effect.Effect<Sealed, LogError>;
  /** How many bytes of its file the segment holds. */
  measure(segment: StoredSegment): Effect.Effect<number, LogError>;
  /** One of its frames, decrypted, decompressed and verified. The buffer is the caller's. */
  frame(segment: StoredSegment, index: number): Effect.Effect<Buffer, LogError>;
}

export interface ObjectsOptions {
  readonly location: ArchiveLocation;
  readonly recipients: ReadonlyArray<string>;
  readonly identities: ReadonlyArray<string>;
}

export const objectsOptions = ({ location, recipients, identities }: ArchiveSettings): ObjectsOptions => ({
  location,
  recipients,
  identities: identities.map(Redacted.value),
});

export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Not a CRC32: over events that end in their own, that is the same for any events of the same lengths. */
const digestOf = (content: Buffer): string => createHash("sha256").update(content).digest("hex");

const MAX_REASON_LENGTH = 300;

/** An S3 error's name is its code, and its message is often empty. */
const describe = (error: unknown): string => {
  if (!(error instanceof Error)) return String(error);
  const code = error.name === "Error" ? "" : error.name;
  const text = [code, error.message === "UnknownError" ? "" : error.message].filter(Boolean).join(": ");
  return text.replace(/\s+/g, " ").slice(0, MAX_REASON_LENGTH);
};

/** Does the work on the calling thread. */
export const makeObjects = Effect.fnUntraced(function* ({
  location,
  recipients,
  identities,
}: ObjectsOptions): Effect.fn.Return<Objects, never, Scope.Scope> {
  const disk = yield* Disk;
  const bucket: Bucket = yield* Effect.acquireRelease(
    Effect.promise(async () => (location.kind === "s3" ? s3Bucket(location) : folderBucket(location.path))),
    (opened) => Effect.sync(opened.close),
  );
  const segments = yield* makeRecent<Segment, LogError>(CACHED_SEGMENT_BYTES, ({ storedLength }) =>
    Math.max(storedLength, 64 << 10),
  );
  const fetching = Semaphore.makeUnsafe(CONCURRENT_FETCHES);
  const fetchingShort = Semaphore.makeUnsafe(CONCURRENT_SHORT_FETCHES);

  const ask = <A>(what: string, request: () => Promise<A>): Effect.Effect<A, LogError> =>
    Effect.tryPromise({
      try: request,
      catch: (error) => (error instanceof LogError ? error : unavailable(`could not ${what}: ${describe(error)}`)),
    }).pipe(Effect.retry({ ...RETRIES, while: ({ reason }) => reason === "disk" }));

  const get: Objects["get"] = (key) => ask(`read ${key}`, () => bucket.get(key));

  const checked = <A>(key: string, decode: () => A): Effect.Effect<A, LogError> =>
    Effect.try({ try: decode, catch: (error) => badObject(key, `is damaged: ${describe(error)}`) });

  const fetchSegment = Effect.fnUntraced(function* (request: StoredSegment): Effect.fn.Return<Segment, LogError> {
    const { key, isEncrypted } = request;
    const stored = yield* get(key);
    if (stored === undefined) return yield* badObject(key, "is missing");
    const bytes = isEncrypted
      ? yield* Effect.tryPromise({
          try: () => decrypt(stored, identities),
          catch: (error) => badObject(key, `cannot be decrypted, for a wrong key or damage: ${describe(error)}`),
        })
      : stored;
    return yield* checked(key, () => parseSegment(asBuffer(bytes), request));
  });

  const segmentOf = (stored: StoredSegment): Effect.Effect<Segment, LogError> =>
    segments.get(stored.key, (stored.isShort ? fetchingShort : fetching).withPermit(fetchSegment(stored)));

  /** Reused, since a new one costs a page fault for every 4 KiB. Nothing may wait between filling and encoding it. */
  let scratch = Buffer.alloc(0);
  const allocate = (length: number): Buffer => {
    if (scratch.length < length) scratch = Buffer.allocUnsafeSlow(length);
    return scratch;
  };

  const encodePart = (request: SealRequest): Sealed => {
    const { path, start, end, events } = request;
    const content = disk.read(path, start, end - start, allocate);
    const verified = events && verifyEvents(content.subarray(events.from - start), events.checksummed);
    const fault = content.length < end - start ? "it has been cut short" : verified?.fault;
    if (fault !== undefined) {
      throw new LogError({ reason: "damaged", message: `${path} is damaged after offset ${start}: ${fault}` });
    }
    return { bytes: encodeSegment(request, content), sha256: recipients.length > 0 ? undefined : digestOf(content) };
  };

  return {
    get,
    list: (request) => ask(`list ${request.folder}`, () => bucket.list(request)),
    create: ({ key, bytes }) =>
      bytes.length > MAX_OBJECT_BYTES
        ? Effect.fail(unavailable(`${key} would be too large to read back; keep fewer files with archive.retention`))
        : ask(`write ${key}`, () => bucket.create(key, bytes)),
    remove: (keys) =>
      Effect.forEach(keys, (key) => ask(`remove ${key}`, () => bucket.remove(key)), {
        concurrency: CONCURRENT_REMOVALS,
        discard: true,
      }),
    digest: ({ path, start, end }) => onDisk(path, () => digestOf(disk.read(path, start, end - start, allocate))),
    seal: Effect.fnUntraced(function* (request) {
      const { bytes, sha256 } = yield* onDisk(request.path, () => encodePart(request));
      return { sha256, bytes: recipients.length > 0 ? yield* Effect.promise(() => encrypt(bytes, recipients)) : bytes };
    }),
    measure: (stored) => Effect.map(segmentOf(stored), ({ length }) => length),
    frame: Effect.fnUntraced(function* (stored, index) {
      const frame = (yield* segmentOf(stored)).frames[index];
      return yield* Effect.tapError(
        frame ? checked(stored.key, () => decodeFrame(frame)) : badObject(stored.key, "has been cut short"),
        // The operator may put a sound copy in its place.
        () => Effect.sync(() => segments.forget(stored.key)),
      );
    }),
  };
});

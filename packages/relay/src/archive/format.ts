/** An archive's keys, and its two kinds of JSON object: manifests and claims. docs/archive-format.md describes them. */

import { crc32 } from "node:zlib";
import { flavourOf, parseFileName } from "@binrelay/protocol/binlog";
import { Effect, Predicate, Result, Schema } from "effect";
import { ContinuityRecord, type LogError, SourceProfile } from "../log/index.ts";
import { badObject } from "./errors.ts";
import { asBuffer } from "./objects/index.ts";

export const FORMAT = 1;

const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0));
/** A name from the store becomes part of a key, and of a path in the data directory. */
const FileName = Schema.String.check(
  Schema.makeFilter((name: string) => parseFileName(name) !== undefined, { expected: "a binlog file's name" }),
);

const TimelineEntry = Schema.Struct({
  number: Count,
  flavour: Schema.Literals(["mariadb", "mysql"]),
  inherited: Schema.NullOr(Schema.String),
  continuity: ContinuityRecord,
  /** Its last file, known even after that was pruned. */
  last: Schema.Struct({ name: FileName, number: Count }),
});
export type TimelineEntry = typeof TimelineEntry.Type;

const FileFolder = Schema.Struct({ timeline: Count, name: FileName });
export type FileFolder = typeof FileFolder.Type;

const FileEntry = Schema.Struct({
  ...FileFolder.fields,
  number: Count,
  fileId: Count,
  /** Absent from the last file, which is still growing. `at` is in milliseconds since the epoch. */
  closed: Schema.optionalKey(Schema.Struct({ size: Count, storedBytes: Count, at: Count })),
});
export type FileEntry = typeof FileEntry.Type;

export const Manifest = Schema.Struct({
  format: Schema.Literal(FORMAT),
  /** Made with the archive, to tell it from a later one in the same place. */
  id: Schema.String,
  sequence: Count,
  encrypted: Schema.Boolean,
  profile: Schema.NullOr(SourceProfile),
  timelines: Schema.Array(TimelineEntry),
  /** Oldest first, and never empty. The first segment of each is stored. */
  files: Schema.Array(FileEntry),
  /** Files that retention has given up, whose objects may still be there. */
  pruned: Schema.Array(FileFolder),
});
export type Manifest = typeof Manifest.Type;

/** Reserves the bytes of a file from `start` to `end` for one segment, and says what a search needs to know of them. */
const Claim = Schema.Struct({
  start: Count,
  end: Count,
  /** As `encodeMark` writes them: the last known boundary at or before `start`, then those up to `end`. */
  marks: Schema.String,
  /** `Mark.committed` of the last of them. */
  committed: Count,
  /** In a file's first claim: its bytes up to the end of the GTID list, in base64. */
  head: Schema.optionalKey(Schema.String),
  /** Of the bytes, in hex. Absent from an encrypted archive, where it would let a guess at them be tested. */
  sha256: Schema.optionalKey(Schema.String),
});
export type Claim = typeof Claim.Type;

const DIGITS = 16;
const padded = (value: number): string => String(value).padStart(DIGITS, "0");

export const MANIFESTS = "manifests/";
const LAST_SEQUENCE = 999_999_999_999_999;

/** Later ones sort first, so a listing of one key finds the newest. */
export const manifestKey = (sequence: number): string => `${MANIFESTS}${padded(LAST_SEQUENCE - sequence)}.json`;

export const sequenceOf = (key: string): number | undefined => {
  const digits = /^manifests\/(0\d{15})\.json$/.exec(key)?.[1];
  return digits === undefined ? undefined : LAST_SEQUENCE - Number(digits);
};

export const folderOf = ({ timeline, name }: FileFolder): string => `${String(timeline).padStart(4, "0")}/${name}/`;

export const claimKey = (file: FileFolder, start: number): string => `${folderOf(file)}${padded(start)}.json`;

export const segmentKey = (file: FileFolder, start: number, isEncrypted: boolean): string =>
  `${folderOf(file)}${padded(start)}.zst${isEncrypted ? ".age" : ""}`;

/** Undefined for an object in the file's folder that is neither a claim nor a segment. */
export const parseKey = (file: FileFolder, key: string): { start: number; isClaim: boolean } | undefined => {
  const [, digits, ending] = /^(\d{16})\.(json|zst|zst\.age)$/.exec(key.slice(folderOf(file).length)) ?? [];
  return digits === undefined ? undefined : { start: Number(digits), isClaim: ending === "json" };
};

export const lastFile = ({ files }: Manifest): FileEntry => files.at(-1) as FileEntry;

export const timelineOf = ({ timelines }: Manifest, file: FileFolder): TimelineEntry =>
  timelines.find(({ number }) => number === file.timeline) as TimelineEntry;

export const encodeDocument = (document: Manifest | Claim): Buffer =>
  Buffer.from(`${JSON.stringify({ ...document, crc: crc32(JSON.stringify(document)) })}\n`);

const decodeDocument = <A>(
  schema: Schema.Codec<A, unknown>,
  key: string,
  bytes: Uint8Array,
): Effect.Effect<A, LogError> => {
  const parsed = Result.try((): unknown => JSON.parse(asBuffer(bytes).toString()));
  if (Result.isFailure(parsed) || !Predicate.isObject(parsed.success)) {
    return Effect.fail(badObject(key, "is damaged: it is not a JSON object"));
  }
  const { crc, ...document } = parsed.success;
  if (typeof document.format === "number" && document.format > FORMAT) {
    const what = `has format ${document.format}, and this release reads format ${FORMAT}; upgrade binrelay`;
    return Effect.fail(badObject(key, what));
  }
  if (crc !== crc32(JSON.stringify(document))) return Effect.fail(badObject(key, "is damaged: it fails its checksum"));
  return Effect.mapError(Schema.decodeUnknownEffect(schema)(document), ({ message }) =>
    badObject(key, `is damaged: ${message.replace(/\s+/g, " ").slice(0, 200)}`),
  );
};

const hasGtids = ({ flavour, inherited, continuity }: TimelineEntry): boolean => {
  const { unlogged, starts = {}, takeovers = [] } = continuity;
  return [inherited, unlogged, ...Object.values(starts), ...takeovers.map((each) => each.inherited)].every((text) =>
    Result.isSuccess(Result.try(() => flavourOf(flavour).parseGtids(text ?? ""))),
  );
};

const isCoherent = ({ files, timelines }: Manifest): boolean => {
  const numbers = new Set(timelines.map(({ number }) => number));
  const fits = ({ number, timeline, closed }: FileEntry, index: number): boolean =>
    numbers.has(timeline) &&
    number === (files[0]?.number ?? 0) + index &&
    (closed === undefined) === (index === files.length - 1);
  return files.length > 0 && files.every(fits) && timelines.every(hasGtids);
};

export const decodeManifest = (key: string, bytes: Uint8Array): Effect.Effect<Manifest, LogError> =>
  Effect.filterOrFail(
    decodeDocument(Manifest, key, bytes),
    (manifest) => manifest.sequence === sequenceOf(key) && isCoherent(manifest),
    () => badObject(key, "is damaged: its sequence, files and timelines do not fit together"),
  );

export const decodeClaim = (file: FileFolder, start: number, bytes: Uint8Array): Effect.Effect<Claim, LogError> =>
  Effect.filterOrFail(
    decodeDocument(Claim, claimKey(file, start), bytes),
    (claim) => claim.start === start && claim.end > start && (start > 0 || claim.head !== undefined),
    () => badObject(claimKey(file, start), "is damaged: it describes other bytes"),
  );

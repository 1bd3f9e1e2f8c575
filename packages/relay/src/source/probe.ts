/**
 * Short looks at a candidate's binlog, each on a connection of its own. None uses semi-sync, where asking for a dump
 * is an acknowledgement, so a server that fails them has been promised nothing.
 */

import {
  type DumpItem,
  decodeFormat,
  EventType,
  eventBody,
  eventLength,
  eventType,
  FIRST_EVENT_OFFSET,
  type Format,
  type GtidState,
  parseFileName,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { fileIdOf } from "../log/index.ts";
import { type ClientError, decoding } from "../net/index.ts";
import {
  errorIn,
  FIRST_ROTATE_CHECKSUMMED,
  isHeartbeat,
  readRotate,
  type SourceDumpOptions,
  type SourcePosition,
  startDump,
} from "./dump.ts";
import { ER_FATAL_BINLOG, type FollowError, type SourceError, waiting } from "./errors.ts";
import { type Candidate, connectAgain } from "./inspect.ts";

export interface Prober {
  readonly candidate: Candidate;
  readonly timeoutMs: number;
  readonly maxEventBytes: number;
}

/** Shows `visit` each item of a dump until it returns something; undefined if the dump ends first. */
export const probe = <A>(
  { candidate, timeoutMs, maxEventBytes }: Prober,
  from: SourceDumpOptions["from"],
  visit: (item: DumpItem) => A | undefined,
): Effect.Effect<A | undefined, ClientError> =>
  Effect.scoped(
    Effect.gen(function* () {
      const client = yield* connectAgain(candidate, timeoutMs);
      const dump = yield* startDump(client, candidate.flavour, { from, serverId: 0, semisync: false, maxEventBytes });
      for (;;) {
        for (const item of yield* dump.read) {
          if (item.kind === "end")
            return yield* (yield* decoding(client.connection, () => errorIn(item))) ?? Effect.undefined;
          if (isHeartbeat(item)) continue;
          const result = yield* decoding(client.connection, () => visit(item));
          if (result !== undefined) return result;
        }
      }
    }),
  );

export interface SourceFile {
  readonly name: string;
  readonly format: Format;
  readonly formatEvent: Buffer;
  /** The state before the file; only if it was asked for by name. */
  readonly gtids: GtidState;
}

/** The file that a dump from `from` starts in. */
export const firstFileOfDump = Effect.fnUntraced(function* (
  prober: Prober,
  from: Omit<SourcePosition, "offset"> | { readonly gtids: GtidState },
): Effect.fn.Return<SourceFile, ClientError | SourceError> {
  const { flavour } = prober.candidate;
  let name: string | undefined;
  let found: SourceFile | undefined;
  const start = "gtids" in from ? from : { ...from, offset: FIRST_EVENT_OFFSET };
  yield* probe(prober, start, ({ kind, bytes }) => {
    if (name === undefined) {
      name = readRotate(bytes, FIRST_ROTATE_CHECKSUMMED).file;
    } else if (found === undefined) {
      found = { name, format: decodeFormat(bytes), formatEvent: Buffer.from(bytes), gtids: flavour.parseGtids("") };
    } else {
      const at = eventType(bytes) === EventType.StartEncryption ? eventLength(bytes) : 0;
      if (at === bytes.length) return undefined;
      if (kind === "events" && eventType(bytes, at) === flavour.gtidListType) {
        found = { ...found, gtids: flavour.decodeGtidList(eventBody(bytes, at, found.format.checksummed)) };
      }
      return true;
    }
    return undefined;
  });
  return found ?? (yield* waiting("the source ended a dump before its first event"));
});

/** How to ask for the file again. */
export const positionIn = (
  { name, format, formatEvent }: Omit<SourceFile, "gtids">,
  offset: number = FIRST_EVENT_OFFSET,
): SourcePosition => ({ file: name, offset, writer: format.serverId, fileId: fileIdOf(formatEvent) });

/** The name that is `step` files after `name`, or before it. */
export const nameAt = (name: string, step: number): string => {
  const { base, number } = parseFileName(name) ?? { base: name, number: 0 };
  return `${base}.${String(Math.max(0, number + step)).padStart(6, "0")}`;
};

interface ProbedEvent {
  readonly file: string;
  /** Counted from the start of the dump, so true only of a dump by position. */
  readonly offset: number;
  readonly format: Format;
  readonly event: Buffer;
}

/** As `probe`, for each event of the candidate's files. */
export const probeEvents = <A>(
  prober: Prober,
  from: SourceDumpOptions["from"],
  visit: (probed: ProbedEvent) => A | undefined,
): Effect.Effect<A | undefined, ClientError> =>
  Effect.suspend(() => {
    let place = { file: "", offset: 0 };
    let format: Format | undefined;
    return probe(prober, from, ({ kind, bytes }) => {
      if (kind === "control" && eventType(bytes) === EventType.Rotate) {
        place = { ...readRotate(bytes, format?.checksummed ?? FIRST_ROTATE_CHECKSUMMED) };
      } else if (kind === "control" && eventType(bytes) === EventType.FormatDescription) {
        format = decodeFormat(bytes);
        if (place.offset === FIRST_EVENT_OFFSET) place.offset += bytes.length;
      }
      if (kind !== "events" || format === undefined) return undefined;
      for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
        const event = bytes.subarray(at, at + eventLength(bytes, at));
        const result = visit({ file: place.file, offset: place.offset, format, event });
        if (result !== undefined) return result;
        place.offset += event.length;
      }
      return undefined;
    });
  });

/** Error 1236 says that the source cannot dump from there. This gives its message as a result instead. */
export const catchDumpRefusal = <A>(
  effect: Effect.Effect<A, FollowError>,
): Effect.Effect<A | { readonly reason: string }, FollowError> =>
  Effect.catchTag(effect, "ServerError", (error) =>
    error.code === ER_FATAL_BINLOG ? Effect.succeed({ reason: error.message }) : Effect.fail(error),
  );

/** The empty state for a variable that this flavour has no use for. */
export const readGtids = Effect.fnUntraced(function* (
  { candidate: { client, flavour } }: Prober,
  variable: string | undefined,
): Effect.fn.Return<GtidState, ClientError> {
  const rows = variable === undefined ? [] : yield* client.query(`SELECT @@GLOBAL.${variable}`);
  return yield* decoding(client.connection, () => flavour.parseGtids(rows[0]?.[0] ?? ""));
});

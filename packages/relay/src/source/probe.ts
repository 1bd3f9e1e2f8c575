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
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type ClientError, connect, decoding } from "../net/index.ts";
import { type DumpOptions, errorIn, FIRST_ROTATE_CHECKSUMMED, readRotate, startDump } from "./dump.ts";
import { ER_FATAL_BINLOG, type Failure, type SourceError, waiting } from "./errors.ts";
import type { Candidate } from "./inspect.ts";

export interface Prober {
  readonly candidate: Candidate;
  readonly timeoutMs: number;
  readonly maxEventBytes: number;
}

/** Shows `visit` each item of a dump until it returns something; undefined if the dump ends first. */
export const probe = <A>(
  { candidate, timeoutMs, maxEventBytes }: Prober,
  from: DumpOptions["from"],
  visit: (item: DumpItem) => A | undefined,
): Effect.Effect<A | undefined, ClientError> =>
  Effect.scoped(
    Effect.gen(function* () {
      const client = yield* connect(candidate.endpoint, timeoutMs);
      const dump = yield* startDump(client, candidate.flavour, { from, serverId: 0, semisync: false, maxEventBytes });
      for (;;) {
        for (const item of yield* dump.read) {
          if (item.kind === "end")
            return yield* (yield* decoding(client.connection, () => errorIn(item))) ?? Effect.undefined;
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
export const peek = Effect.fnUntraced(function* (
  prober: Prober,
  from: { readonly file: string; readonly writer: number } | { readonly gtids: GtidState },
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

/** Gives the source's words in place of error 1236, which says that it cannot dump from there. */
export const orReason = <A>(
  effect: Effect.Effect<A, Failure>,
): Effect.Effect<A | { readonly reason: string }, Failure> =>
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

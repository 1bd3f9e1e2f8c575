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
import type { Log, LogError, Mark } from "../log/index.ts";
import { type ClientError, connect, decoding } from "../net/index.ts";
import { type DumpOptions, errorIn, FIRST_ROTATE_CHECKSUMMED, readRotate, startDump } from "./dump.ts";
import { type SourceError, waiting } from "./errors.ts";
import type { Candidate } from "./inspect.ts";

/** The comparison starts about a megabyte before the mirror's end; only a huge last transaction reaches this. */
const MAX_COMPARED_BYTES = 16 << 20;

/** The largest offset that a dump can be asked for. */
export const MAX_DUMP_OFFSET: number = 2 ** 32 - 1;

export interface Prober {
  readonly candidate: Candidate;
  readonly timeoutMs: number;
  readonly maxEventBytes: number;
}

/** Shows `visit` each item of a dump until it returns something; undefined if the dump ends first. */
const probe = <A>(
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

/** The last of the mirror's events, from a point that a dump can be asked for. */
export const storedTail = Effect.fnUntraced(function* (
  mirror: Log,
  { file, offset: end }: Mark,
): Effect.fn.Return<{ readonly offset: number; readonly events: Buffer }, LogError> {
  const { formatEvent } = yield* mirror.head(file);
  const mark = yield* mirror.markNear({ file, offset: Math.min(end - 1, MAX_DUMP_OFFSET) });
  const offset = Math.max(mark.offset, FIRST_EVENT_OFFSET + formatEvent.length);
  const chunks: Array<Buffer> = [];
  for (let at = offset; at - offset < MAX_COMPARED_BYTES; ) {
    const chunk = yield* mirror.read({ file, offset: at });
    if (chunk === undefined) break;
    chunks.push(chunk.bytes);
    at += chunk.bytes.length;
  }
  return { offset, events: Buffer.concat(chunks) };
});

/** Whether the candidate's file has `events` at that offset. */
export const hasEvents = Effect.fnUntraced(function* (
  prober: Prober,
  from: { readonly file: string; readonly offset: number; readonly writer: number },
  events: Buffer,
): Effect.fn.Return<"same" | "shorter" | "different", ClientError> {
  let matched = 0;
  let rotates = 0;
  const verdict = yield* probe<"same" | "shorter" | "different">(prober, from, ({ kind, bytes }) => {
    if (kind === "control") return eventType(bytes) === EventType.Rotate && ++rotates > 1 ? "shorter" : undefined;
    const length = Math.min(bytes.length, events.length - matched);
    if (bytes.compare(events, matched, matched + length, 0, length) !== 0) return "different";
    matched += length;
    return matched === events.length ? "same" : undefined;
  });
  return verdict ?? "shorter";
});

/** Decides where to dump from, and proves first that the candidate continues the stored history. */

import { ProtocolError } from "@binrelay/protocol";
import {
  EventType,
  eventLength,
  eventType,
  FIRST_EVENT_OFFSET,
  filesBetween,
  type GtidState,
  parseFileName,
  resumedFormat,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, Mark, SourceProfile } from "../log/index.ts";
import { type ClientError, decoding, formatAddress } from "../net/index.ts";
import type { Origin } from "./dump.ts";
import { ER_FATAL_BINLOG, type Failure, refused, type SourceError, waiting } from "./errors.ts";
import { hasEvents, MAX_DUMP_OFFSET, type Prober, peek, type SourceFile, storedTail } from "./probe.ts";

export interface Plan extends Origin {
  /** `resume` continues the mirror's last file; the others start a file. */
  readonly kind: "resume" | "file" | "timeline";
}

export interface PlanOptions extends Prober {
  readonly mirror: Log;
  /** Where an empty mirror starts. */
  readonly from: string;
  /** The server last followed. */
  readonly previous: SourceProfile | undefined;
  /** Whether the last dump was told that its file has no more, and no successor. */
  readonly exhausted: boolean;
}

/** MySQL 8.4 no longer knows SHOW MASTER STATUS. */
const ER_PARSE = 1064;

const KEPT = "the stored log is kept and served; to follow this server anyway, give the relay a new data directory";

const startOf = (kind: Plan["kind"], { name, format }: SourceFile): Plan => ({
  kind,
  file: name,
  offset: FIRST_EVENT_OFFSET,
  writer: format.serverId,
});

/** Gives the source's words in place of error 1236, which says that it cannot dump from there. */
const orReason = <A>(effect: Effect.Effect<A, Failure>): Effect.Effect<A | { readonly reason: string }, Failure> =>
  Effect.catchTag(effect, "ServerError", (error) =>
    error.code === ER_FATAL_BINLOG ? Effect.succeed({ reason: error.message }) : Effect.fail(error),
  );

const firstStart = Effect.fnUntraced(function* (options: PlanOptions): Effect.fn.Return<Plan, Failure> {
  const { candidate, from } = options;
  const { client, endpoint, flavour } = candidate;
  const refuse = (why: string): SourceError => refused(endpoint, `cannot start from "${from}": ${why}`);
  let start: Parameters<typeof peek>[1];
  if (from === "oldest" || parseFileName(from) !== undefined) {
    start = { file: from === "oldest" ? "" : from, writer: 0 };
  } else if (from === "current") {
    const rows = yield* Effect.catchTag(client.query("SHOW MASTER STATUS"), "ServerError", (error) =>
      error.code === ER_PARSE ? client.query("SHOW BINARY LOG STATUS") : Effect.fail(error),
    );
    start = { file: rows[0]?.[0] ?? "", writer: 0 };
  } else {
    try {
      start = { gtids: flavour.parseGtids(from) };
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return yield* refuse(`expected oldest, current, a file name or a GTID position, and ${error.message}`);
    }
  }
  const found = yield* orReason(peek(options, start));
  return "reason" in found ? yield* refuse(found.reason) : startOf("file", found);
});

const lastEventType = (events: Buffer): number => {
  let at = 0;
  while (at + eventLength(events, at) < events.length) at += eventLength(events, at);
  return eventType(events, at);
};

/** How the candidate's copy of the mirror's last file compares with it. */
type Comparison = "same" | "shorter" | "different" | "missing";

const compare = Effect.fnUntraced(function* (
  options: PlanOptions,
  end: Mark,
  tail: { readonly offset: number; readonly events: Buffer },
): Effect.fn.Return<Comparison, Failure> {
  const { format, formatEvent } = yield* options.mirror.head(end.file);
  const file = { file: end.file.name, writer: format.serverId };
  const theirs = yield* orReason(peek(options, file));
  if ("reason" in theirs) return "missing";
  const plain = (event: Buffer): Buffer => resumedFormat(event, { keepLogPos: true });
  if (!plain(theirs.formatEvent).equals(plain(formatEvent))) return "different";
  const verdict = yield* orReason(hasEvents(options, { ...file, offset: tail.offset }, tail.events));
  return typeof verdict === "string" ? verdict : "shorter";
});

const stateOf = Effect.fnUntraced(function* ({ candidate }: Prober): Effect.fn.Return<GtidState, ClientError> {
  const { client, flavour } = candidate;
  const rows = yield* client.query(`SELECT @@GLOBAL.${flavour.stateVariable}`);
  return yield* decoding(client.connection, () => flavour.parseGtids(rows[0]?.[0] ?? ""));
});

const oneLine = (gtids: GtidState): string => `"${gtids.position().replaceAll("\n", "")}"`;

/** The candidate's file that follows all that is stored, found and vouched for by GTID. */
const continuation = Effect.fnUntraced(function* (
  options: PlanOptions,
  end: Mark,
): Effect.fn.Return<SourceFile, Failure> {
  const { endpoint, flavour } = options.candidate;
  const state = yield* stateOf(options);
  if (!state.containsAll(end.gtids)) {
    return yield* refused(
      endpoint,
      `it lacks stored transactions: its binlog is at ${oneLine(state)} and the mirror at ${oneLine(end.gtids)}; ` +
        "if it is to take over, let it replicate from the relay first, with log_slave_updates on",
    );
  }
  const found = yield* orReason(peek(options, { gtids: flavour.parseGtids(end.gtids.position()) }));
  if ("reason" in found) {
    return yield* refused(
      endpoint,
      `it has purged what follows ${oneLine(end.gtids)} (it says: ${found.reason}); ${KEPT}`,
    );
  }
  return yield* peek(options, { file: found.name, writer: found.format.serverId });
});

/** The server of the current timeline no longer has the mirror's last file, or can send no more of it. */
const afterLostFile = Effect.fnUntraced(function* (
  options: PlanOptions,
  end: Mark,
  closed: boolean,
): Effect.fn.Return<Plan | undefined, Failure> {
  const { name } = end.file;
  const { format } = yield* options.mirror.head(end.file);
  const next = end.gtids.isEmpty ? yield* peek(options, { file: "", writer: 0 }) : yield* continuation(options, end);
  const distance = filesBetween(name, next.name) ?? 0;
  const adjoins = end.gtids.isEmpty ? closed && distance === 1 : distance > 0 && next.gtids.containsAll(end.gtids);
  return adjoins && next.format.serverId === format.serverId ? startOf("file", next) : undefined;
});

export const planDump = Effect.fnUntraced(function* (options: PlanOptions): Effect.fn.Return<Plan, Failure> {
  const { candidate, mirror, previous, exhausted } = options;
  const { endpoint, profile, isRelay } = candidate;
  const end = mirror.end();
  if (end === undefined) return yield* firstStart(options);
  const { format } = yield* mirror.head(end.file);
  const at = `${end.file.name}:${end.offset}`;
  if (format.flavour !== candidate.flavour.name) {
    return yield* refused(
      endpoint,
      `it is ${profile.version}, and the mirror is from ${format.serverVersion}; ${KEPT}`,
    );
  }

  const tail = yield* storedTail(mirror, end);
  const comparison = yield* compare(options, end, tail);
  const offset = end.offset <= MAX_DUMP_OFFSET ? end.offset : tail.offset;
  const resume: Plan = { kind: "resume", file: end.file.name, offset, writer: format.serverId };
  if (comparison === "same" && !exhausted) return resume;

  // One server can give a GTID to two transactions, so GTIDs prove nothing about its own past.
  const sameUuid = previous === undefined || profile.variables.server_uuid === previous.variables.server_uuid;
  const isWriter = profile.serverId === format.serverId && sameUuid;
  if (isWriter && (comparison === "different" || comparison === "shorter")) {
    const what =
      comparison === "shorter"
        ? `lacks stored transactions: it ends before ${at}`
        : `differs from the mirror before ${at}`;
    return yield* refused(endpoint, `its binlog ${what}, so it was reset, restored or lost data in a crash; ${KEPT}`);
  }
  if (!isWriter && !isRelay && !candidate.writable) {
    const address = formatAddress(endpoint.address);
    return yield* waiting(`waiting for a writable source: ${address} is another server than before, and is read-only`);
  }
  if (!isWriter && end.gtids.isEmpty && !isRelay) {
    return yield* refused(
      endpoint,
      `it is another server, and without GTIDs nothing shows that it continues ${at}; ${KEPT}`,
    );
  }

  if (!isWriter && !end.gtids.isEmpty) {
    const next = yield* continuation(options, end);
    if (!isRelay || next.format.serverId !== format.serverId) return startOf("timeline", next);
  }
  const closed = lastEventType(tail.events) === EventType.Rotate || lastEventType(tail.events) === EventType.Stop;
  const plan =
    comparison === "missing" || comparison === "same" ? yield* afterLostFile(options, end, closed) : undefined;
  if (plan !== undefined || comparison === "same") return plan ?? resume;
  return yield* refused(
    endpoint,
    `it does not have ${at}: it has purged what is needed, or was reset or restored; ${KEPT}`,
  );
});

/** Checks that a candidate has not given a stored GTID to another transaction. */

import { crc32 } from "node:zlib";
import {
  EventType,
  eventBody,
  eventLength,
  eventType,
  type Format,
  flavourOf,
  type Gtid,
  type GtidState,
  Step,
  stateOf,
  subtractGtidSet,
  TransactionTracker,
} from "@binrelay/protocol/binlog";
import { decodeQuery } from "@binrelay/protocol/events";
import { Effect } from "effect";
import {
  isRepeat,
  type Log,
  type LogError,
  type Mark,
  originIdentity,
  type Position,
  type SourceProfile,
} from "../log/index.ts";
import { compare, readLastEvents } from "./compare.ts";
import type { FollowError } from "./errors.ts";
import { catchDumpRefusal, firstFileOfDump, nameAt, type Prober, probeEvents, type SourceFile } from "./probe.ts";

/** How many files without a transaction are looked through for the one that has the last. */
const MAX_EMPTY_FILES = 20;

const ROWS_EVENTS: ReadonlySet<number> = new Set(
  Object.entries(EventType).flatMap(([name, type]) => (/(Write|Update|Delete)Rows/.test(name) ? [type] : [])),
);

/** The table id and the flags, which each server chooses for itself. */
const ROWS_PREFIX_LENGTH = 8;

/** A digest of the change that an event makes, equal on every server that logs it alike. */
const digestOf = (event: Buffer, format: Format): number | undefined => {
  const type = eventType(event);
  const body = eventBody(event, 0, format.checksummed);
  if (ROWS_EVENTS.has(type)) return crc32(body.subarray(ROWS_PREFIX_LENGTH), type);
  if (type === EventType.TransactionPayload) return crc32(body);
  if (type !== EventType.Query && type !== EventType.QueryCompressed) return undefined;
  const { sql } = decodeQuery(event, format);
  return /^(BEGIN|COMMIT)$/.test(sql.toString("latin1", 0, 8)) ? undefined : crc32(sql);
};

/** Takes events until it can give the digest of the first change in `wanted`; null if that changes nothing. */
const digester = (wanted: Gtid): ((event: Buffer, format: Format) => number | null | undefined) => {
  let tracker: TransactionTracker | undefined;
  return (event, format) => {
    if (tracker === undefined) {
      const flavour = flavourOf(format.flavour);
      const gtid = flavour.readGtid(event, 0);
      if (gtid === undefined || flavour.formatGtid(gtid) !== flavour.formatGtid(wanted)) return undefined;
      tracker = new TransactionTracker(format);
    }
    const step = tracker.step(event, 0);
    return digestOf(event, format) ?? (step === Step.ends ? null : undefined);
  };
};

interface StoredTransaction {
  readonly digest: number | null;
  readonly before: GtidState;
  /** Where the event that was digested ends. */
  readonly after: Position;
}

/** Undefined if the mirror no longer has the transaction, or never had it. */
export const findStored = Effect.fnUntraced(function* (
  mirror: Log,
  wanted: Gtid,
): Effect.fn.Return<StoredTransaction | undefined, LogError> {
  const from = yield* mirror.seek((gtids) => !gtids.contains(wanted));
  if (from === undefined) return undefined;
  const { file } = from;
  const before = from.gtids.clone();
  const take = digester(wanted);
  let last: Gtid | undefined;
  for (let chunk = yield* mirror.read(from); chunk; ) {
    const { bytes, head, offset } = chunk;
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      const gtid = head.flavour.readGtid(bytes, at);
      if (gtid !== undefined && !isRepeat({ file, offset: offset + at }, gtid)) {
        if (last !== undefined) before.add(last);
        if (before.contains(wanted)) return undefined;
        last = gtid;
      }
      const digest = take(bytes.subarray(at, at + eventLength(bytes, at)), head.format);
      if (digest !== undefined)
        return { digest, before, after: { file, offset: offset + at + eventLength(bytes, at) } };
    }
    chunk = yield* mirror.read({ file, offset: offset + bytes.length });
  }
  return undefined;
});

/** `unknown` if either side no longer has the transaction, or the candidate has it empty. `logged` is its state. */
export const compareTransaction = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  logged: GtidState,
  wanted: Gtid,
): Effect.fn.Return<"same" | "different" | "unknown", FollowError> {
  const { flavour } = prober.candidate;
  const stored = yield* findStored(mirror, wanted);
  if (stored === undefined) return "unknown";
  // The position of a replica that lacks nothing before this transaction.
  const gtids =
    flavour.name === "mysql"
      ? subtractGtidSet(logged, stateOf(flavour, [wanted]))
      : stateOf(flavour, [
          ...logged.lastOfEach().filter(({ stream }) => stream !== wanted.stream),
          ...stored.before.lastOfEach().filter(({ stream }) => stream === wanted.stream),
        ]);
  const take = digester(wanted);
  const digest = yield* catchDumpRefusal(probeEvents(prober, { gtids }, ({ event, format }) => take(event, format)));
  if (digest === stored.digest) return "same";
  return typeof digest === "number" ? "different" : "unknown";
});

/** Whether the GTID bears the server's UUID, or its id if that is MariaDB and so has none. */
export const bearsIdentity = (
  { serverId, serverUuid }: { readonly serverId: number; readonly serverUuid?: string | undefined },
  gtid: Gtid,
): boolean => (serverUuid === undefined ? gtid.serverId === serverId : gtid.stream.split(":")[0] === serverUuid);

/** The same for the database server that the profile describes. */
export const isIssuedBy = (profile: SourceProfile, gtid: Gtid): boolean => bearsIdentity(originIdentity(profile), gtid);

/** The last stored GTID from `author`, unless the candidate's binlog has the same transaction under it. */
export const findUnmatched = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  end: Mark,
  logged: GtidState,
  author: SourceProfile,
): Effect.fn.Return<Gtid | undefined, FollowError> {
  for (const gtid of end.gtids.lastOfEach()) {
    if (isIssuedBy(author, gtid) && (yield* compareTransaction(prober, mirror, logged, gtid)) !== "same") return gtid;
  }
  return undefined;
});

/**
 * Detects this: the operator restored the old source from a backup, let it take writes, and only then changed its
 * server id. The last stored GTID is then in a file that bears the old id and differs from the mirror's. A real standby
 * has that GTID in a file with its own id, or in an exact copy of the mirror's file.
 */
export const isRestoredSource = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  end: Mark,
  next: SourceFile,
): Effect.fn.Return<boolean, FollowError> {
  let holder = next;
  for (let empty = 0; empty < MAX_EMPTY_FILES && holder.gtids.containsAll(end.gtids); empty++) {
    const earlier = yield* catchDumpRefusal(firstFileOfDump(prober, { file: nameAt(holder.name, -1), writer: 0 }));
    if ("reason" in earlier) return false;
    holder = earlier;
  }
  if (holder.format.serverId !== (yield* mirror.head(end.file)).format.serverId) return false;
  const file = mirror.files().findLast(({ name }) => name === holder.name);
  if (file === undefined) return true;
  const last = yield* mirror.markAt({ file, offset: yield* mirror.size(file) });
  const lastEvents = yield* readLastEvents(mirror, { file, offset: last.committed });
  return !last.gtids.containsAll(end.gtids) || (yield* compare(prober, mirror, lastEvents)) !== "same";
});

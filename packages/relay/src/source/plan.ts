/** Decides where to dump from, and proves first that the candidate continues the stored history. */

import { filesBetween, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  type ContinuityRecord,
  FILES_MISSED,
  HISTORY_BREAKS,
  type Log,
  type Mark,
  type SourceProfile,
} from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import {
  type Comparison,
  compare,
  isClosed,
  type LastEvents,
  MAX_DUMP_OFFSET,
  readLastEvents,
  whatFollows,
} from "./compare.ts";
import type { SourcePosition } from "./dump.ts";
import {
  endsTimeline,
  type FollowError,
  isModeConflict,
  refused,
  type SourceError,
  unproved,
  waiting,
} from "./errors.ts";
import { firstFile } from "./first-file.ts";
import { type GaleraNode, readGaleraNode } from "./galera.ts";
import { skipsFiles } from "./gaps.ts";
import { withDeletedDomains } from "./inheritance.ts";
import {
  catchDumpRefusal,
  firstFileOfDump,
  nameAt,
  type Prober,
  positionIn,
  readGtids,
  type SourceFile,
} from "./probe.ts";
import { findUnmatched } from "./reissue.ts";
import { findUnlistedState } from "./relay-timeline.ts";
import { type Continuation, findContinuation, proveSuccession, type Succession } from "./succession.ts";

export interface DumpPlan extends SourcePosition {
  /** `resume` continues the mirror's last file; the others start a file. */
  readonly kind: "resume" | "file" | "timeline";
  /** What came before the file, where that is not the mirror's state. At a start or a break, what it does not list. */
  readonly before?: GtidState | undefined;
  /** For a MariaDB timeline: where its repeats end. */
  readonly overlap?: ContinuityRecord["overlap"];
  /** For a timeline that the operator accepted, though it does not continue the mirror. */
  readonly afterBreak?: boolean;
  /** Whether the source has purged files before this one that may have held transactions without GTIDs. */
  readonly afterGap?: boolean;
  /** What the operator should know once the dump has started. */
  readonly warning?: string | undefined;
}

export interface DumpPlanOptions extends Prober {
  readonly mirror: Log;
  /** Where an empty mirror starts. */
  readonly from: string;
  /** The server last followed. */
  readonly previous: SourceProfile | undefined;
  /** Records in its profile that its binlog has gone back. */
  readonly noteRewound: Effect.Effect<void, FollowError>;
  /** Whether the last dump was told that its file has no more, and no successor. */
  readonly exhausted: boolean;
  /** Whether a source plugin may acknowledge commits. */
  readonly acknowledges: boolean;
  /** Whether another server than before may be read-only. */
  readonly allowReadOnly: boolean;
}

/** The mirror's last file, and how the candidate's copy compares with it. */
interface LastFile {
  readonly end: Mark;
  /** The mirror's end, as a place in the binlog of the server that wrote it. */
  readonly position: SourcePosition;
  readonly lastEvents: LastEvents;
  readonly comparison: Comparison;
}

const startOf = (kind: DumpPlan["kind"], file: SourceFile): DumpPlan => ({ kind, ...positionIn(file) });

export const timelineOf = ({ first, inherited, overlap, warning }: Succession): DumpPlan => ({
  ...startOf("timeline", first),
  before: inherited,
  overlap,
  warning,
});

const resume = ({ position, lastEvents }: LastFile): DumpPlan => ({
  kind: "resume",
  ...position,
  offset: position.offset <= MAX_DUMP_OFFSET ? position.offset : lastEvents.offset,
});

const refuse = ({ candidate }: DumpPlanOptions, why: string): SourceError => unproved(candidate.endpoint, why);

/** MySQL keeps its GTID set when `gtid_mode` is turned off, though the set then says nothing of what follows. */
const logsGtids = (profile: SourceProfile | undefined): boolean => !profile?.variables.gtid_mode?.startsWith("OFF");

/** Whether GTIDs can show that the candidate continues the mirror. */
export const canProveByGtid = ({ candidate, previous }: DumpPlanOptions, end: Mark): boolean =>
  !end.gtids.isEmpty && logsGtids(previous) && logsGtids(candidate.profile);

const nextTimeline = (
  options: DumpPlanOptions,
  end: Mark,
  next: Continuation,
  galera?: GaleraNode,
): Effect.Effect<DumpPlan, FollowError> =>
  Effect.map(proveSuccession({ ...options, end, galera, accepted: false }, next), timelineOf);

/** Asked by GTID, MySQL passes over every file that adds none, though it may have transactions without GTIDs. */
const findNextFile = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  end: Mark,
): Effect.fn.Return<SourceFile, FollowError> {
  const byGtid = yield* findContinuation(options, end);
  if (byGtid.format.flavour !== "mysql" || (filesBetween(end.file.name, byGtid.name) ?? 1) <= 1) return byGtid;
  const name = nameAt(end.file.name, 1);
  const byName = yield* catchDumpRefusal(firstFileOfDump(options, { file: name, writer: byGtid.format.serverId }));
  return "reason" in byName || !byName.gtids.containsAll(byGtid.gtids) ? byGtid : byName;
});

/** Its GTIDs may have passed the stored ones again. But no purge takes a file and leaves an earlier one. */
const hasGoneBack = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  { end, comparison }: LastFile,
): Effect.fn.Return<boolean, FollowError> {
  if (!(yield* readGtids(options, options.candidate.flavour.stateVariable)).containsAll(end.gtids)) return true;
  if (comparison !== "missing") return false;
  const oldest = yield* catchDumpRefusal(firstFileOfDump(options, { file: "", writer: 0 }));
  return !("reason" in oldest) && (filesBetween(end.file.name, oldest.name) ?? 0) < 0;
});

/**
 * One server can give a GTID to two transactions, so GTIDs prove little about its own past. It may only have purged the
 * last file, left it torn, or renamed its binlog, with the next file beginning exactly where the mirror ends.
 */
const fromSameServer = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  last: LastFile,
): Effect.fn.Return<DumpPlan, FollowError> {
  const { end, position, lastEvents, comparison } = last;
  const at = `${end.file.name}:${end.offset}`;
  if (comparison === "shorter" || comparison === "different") {
    yield* options.noteRewound;
    const what = comparison === "shorter" ? "lacks stored transactions: it ends" : "differs from the mirror";
    return yield* refuse(options, `its binlog ${what} before ${at}, so it was reset, restored or lost data in a crash`);
  }
  const byName = !canProveByGtid(options, end);
  if (yield* hasGoneBack(options, last)) yield* options.noteRewound;
  const next = yield* byName ? firstFileOfDump(options, { file: "", writer: 0 }) : findNextFile(options, end);
  const distance = filesBetween(end.file.name, next.name);
  if (
    next.format.serverId === position.writer &&
    (byName ? isClosed(lastEvents) && distance === 1 : next.gtids.containsAll(end.gtids))
  ) {
    if (distance === undefined) return { ...startOf("timeline", next), overlap: {} };
    const afterGap = next.format.flavour === "mysql" && skipsFiles(end.file.name, next.name);
    if (distance > 0) return { ...startOf("file", next), afterGap };
  }
  if (comparison === "same") return resume(last);
  // Stored GTIDs in another file than the one that they came from were given a second time.
  if (!byName && !next.gtids.containsAll(end.gtids)) yield* options.noteRewound;
  return yield* refuse(options, `it does not have ${at}: it has purged what is needed, or was reset or restored`);
});

const fromOtherServer = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  last: LastFile,
  galera: GaleraNode | undefined,
): Effect.fn.Return<DumpPlan, FollowError> {
  const { candidate, previous, allowReadOnly } = options;
  const address = formatAddress(candidate.endpoint.address);
  if (galera?.ready === false) return yield* waiting(`waiting for ${address} to join its Galera cluster`);
  if (!candidate.writable && !allowReadOnly) {
    return yield* waiting(
      `waiting for a writable source: ${address} is another server than before, and is read-only; ` +
        "to follow a read-only server, set source.allowReadOnly",
    );
  }
  const end = yield* withDeletedDomains(options, options.mirror, last.end);
  if (!canProveByGtid(options, end)) {
    return yield* refuse(options, "it is another server, and without GTIDs nothing shows that it continues the mirror");
  }
  const next = yield* findContinuation(options, end);
  // A new server id does not make MySQL another server, and its purged set is whatever it was told after a reset.
  const uuid = candidate.profile.variables.server_uuid;
  const hasSameUuid = uuid !== undefined && uuid === previous?.variables.server_uuid;
  const hasStartedOver = (filesBetween(end.file.name, next.name) ?? 1) <= 0;
  if (hasSameUuid && hasStartedOver) {
    const oldest = yield* firstFileOfDump(options, { file: "", writer: 0 });
    const purged = yield* readGtids(options, candidate.flavour.purgedVariable);
    if (purged.containsAll(end.gtids) && !oldest.gtids.containsAll(end.gtids)) {
      yield* options.noteRewound;
      return yield* refuse(options, "it has the UUID of the last source, and was reset with its GTIDs put back");
    }
  }
  // First, so that a refusal keeps its own reason once it has recorded a reset.
  const plan = yield* nextTimeline(options, end, next, galera);
  const doubted = previous?.wasRewound
    ? yield* findUnmatched(options, options.mirror, end, next.logged, previous)
    : undefined;
  if (doubted !== undefined) {
    const name = candidate.flavour.formatGtid(doubted);
    return yield* refuse(
      options,
      `the last source was reset or restored, and this one cannot show that its ${name} is the stored one`,
    );
  }
  return { ...plan, afterGap: hasSameUuid && skipsFiles(end.file.name, plan.file) };
});

/** A relay has proved its own failovers. It is another server only if its files say so, or it says so itself. */
const fromRelay = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  last: LastFile,
): Effect.fn.Return<DumpPlan, FollowError> {
  const { position, comparison } = last;
  const end = yield* withDeletedDomains(options, options.mirror, last.end);
  const following = comparison === "same" ? yield* whatFollows(options, position) : undefined;
  if (typeof following === "string") return resume(last);
  if (following?.reason.includes(HISTORY_BREAKS)) {
    yield* options.noteRewound;
    return yield* refuse(options, `it has accepted a source that does not continue ${end.file.name}:${end.offset}`);
  }
  const hasMovedOn = following !== undefined && endsTimeline(following.reason);
  const next = end.gtids.isEmpty ? undefined : yield* findContinuation(options, end);
  if (hasMovedOn && next === undefined) {
    return yield* refuse(options, "its source has changed, and there are no GTIDs to continue by");
  }
  const isNewTimeline = next !== undefined && (hasMovedOn || next.format.serverId !== position.writer);
  // A relay that has less than the mirror may merely be behind the one that was followed before.
  const noteRewound = comparison === "different" ? options.noteRewound : Effect.void;
  const plan = yield* isNewTimeline
    ? nextTimeline(options, end, next)
    : fromSameServer({ ...options, noteRewound }, last);
  return following?.reason.includes(FILES_MISSED) ? { ...plan, afterGap: true } : plan;
});

/** MySQL does not send what it logged under another `gtid_mode`, to the relay or to any replica. */
const checkSendable = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  { position }: LastFile,
): Effect.fn.Return<void, FollowError> {
  const mode = options.candidate.profile.variables.gtid_mode;
  const following = mode === "ON" || mode === "OFF" ? yield* whatFollows(options, position) : undefined;
  if (typeof following !== "object" || !isModeConflict(following.reason)) return;
  return yield* refuse(
    options,
    `with gtid_mode = ${mode} it will not send what follows ${position.file}:${position.offset}; ` +
      `set it to ${mode}_PERMISSIVE until the relay has caught up`,
  );
});

/** The start of a history. The purged set is read first: a purge in between must not add the GTIDs of the file. */
export const planFirstFile = Effect.fnUntraced(function* (
  prober: Prober,
  find: Effect.Effect<SourceFile & Pick<DumpPlan, "warning">, FollowError>,
): Effect.fn.Return<DumpPlan, FollowError> {
  const purged = yield* readGtids(prober, prober.candidate.flavour.purgedVariable);
  const first = yield* find;
  const plan = { ...startOf("file", first), warning: first.warning };
  const unlisted = yield* findUnlistedState(prober, first);
  if (unlisted !== undefined) return { ...plan, before: unlisted, overlap: {} };
  return { ...plan, before: purged.isEmpty ? undefined : purged };
});

export const planDump = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
): Effect.fn.Return<DumpPlan, FollowError> {
  const { candidate, mirror, from, previous, exhausted } = options;
  const { endpoint, profile } = candidate;
  const end = mirror.end();
  if (end === undefined) return yield* planFirstFile(options, firstFile(options, from));
  const { format, formatEvent } = yield* mirror.head(end.file);
  if (format.flavour !== candidate.flavour.name) {
    const advice = "the stored log is kept and served; to follow this server, give the relay a new data directory";
    return yield* refused(
      endpoint,
      `it is ${profile.version}, and the mirror is from ${format.serverVersion}; ${advice}`,
    );
  }
  const lastEvents = yield* readLastEvents(mirror, end);
  const position = positionIn({ name: end.file.name, format, formatEvent }, end.offset);
  const last = { end, position, lastEvents, comparison: yield* compare(options, mirror, lastEvents) };
  if (candidate.isRelay) return yield* fromRelay(options, last);
  if (last.comparison === "same") yield* checkSendable(options, last);
  if (last.comparison === "same" && !exhausted) return resume(last);
  const sameUuid = previous === undefined || profile.variables.server_uuid === previous.variables.server_uuid;
  // The nodes of a Galera cluster often share a server id, so there only the binlog itself tells them apart.
  const galera = last.comparison === "same" ? undefined : yield* readGaleraNode(candidate);
  const isSameServer = profile.serverId === format.serverId && sameUuid && galera === undefined;
  return yield* isSameServer ? fromSameServer(options, last) : fromOtherServer(options, last, galera);
});

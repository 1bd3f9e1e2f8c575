/** Decides where to dump from, and proves first that the candidate continues the stored history. */

import { FIRST_EVENT_OFFSET, filesBetween, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, Mark, SourceProfile } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import { type Comparison, compare, isClosed, MAX_DUMP_OFFSET, storedTail, type Tail } from "./compare.ts";
import type { Origin } from "./dump.ts";
import { type Failure, KEPT, refused, type SourceError, waiting } from "./errors.ts";
import { firstFile } from "./first-file.ts";
import { type Prober, peek, readGtids, type SourceFile } from "./probe.ts";
import { continuation, hasReissued } from "./succession.ts";

export interface Plan extends Origin {
  /** `resume` continues the mirror's last file; the others start a file. */
  readonly kind: "resume" | "file" | "timeline";
  /** For an empty mirror: what the source has but no longer logs. */
  readonly purged?: GtidState | undefined;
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

/** The mirror's last file, and how the candidate's copy compares with it. */
interface LastFile {
  readonly end: Mark;
  /** The id of the server that wrote it. */
  readonly writer: number;
  readonly tail: Tail;
  readonly comparison: Comparison;
}

const startOf = (kind: Plan["kind"], { name, format }: SourceFile): Plan => ({
  kind,
  file: name,
  offset: FIRST_EVENT_OFFSET,
  writer: format.serverId,
});

const resume = ({ end, writer, tail }: LastFile): Plan => ({
  kind: "resume",
  file: end.file.name,
  offset: end.offset <= MAX_DUMP_OFFSET ? end.offset : tail.offset,
  writer,
});

const refuse = ({ candidate }: PlanOptions, why: string): SourceError => refused(candidate.endpoint, `${why}; ${KEPT}`);

/**
 * One server can give a GTID to two transactions, so GTIDs prove little about its own past. It may only have purged the
 * last file, left it torn, or renamed its binlog, with the next file beginning exactly where the mirror ends.
 */
const fromSameServer = Effect.fnUntraced(function* (
  options: PlanOptions,
  last: LastFile,
): Effect.fn.Return<Plan, Failure> {
  const { end, writer, tail, comparison } = last;
  const at = `${end.file.name}:${end.offset}`;
  if (comparison === "shorter" || comparison === "different") {
    const what = comparison === "shorter" ? "lacks stored transactions: it ends" : "differs from the mirror";
    return yield* refuse(options, `its binlog ${what} before ${at}, so it was reset, restored or lost data in a crash`);
  }
  const byName = end.gtids.isEmpty;
  const next = byName ? yield* peek(options, { file: "", writer: 0 }) : yield* continuation(options, end);
  const distance = filesBetween(end.file.name, next.name);
  if (
    next.format.serverId === writer &&
    (byName ? isClosed(tail) && distance === 1 : next.gtids.containsAll(end.gtids))
  ) {
    if (distance === undefined) return startOf("timeline", next);
    if (distance > 0) return startOf("file", next);
  }
  if (comparison === "same") return resume(last);
  return yield* refuse(options, `it does not have ${at}: it has purged what is needed, or was reset or restored`);
});

const fromOtherServer = Effect.fnUntraced(function* (
  options: PlanOptions,
  last: LastFile,
): Effect.fn.Return<Plan, Failure> {
  const { candidate, mirror } = options;
  const { end, writer } = last;
  if (!candidate.writable) {
    const address = formatAddress(candidate.endpoint.address);
    return yield* waiting(`waiting for a writable source: ${address} is another server than before, and is read-only`);
  }
  if (end.gtids.isEmpty) {
    return yield* refuse(options, "it is another server, and without GTIDs nothing shows that it continues the mirror");
  }
  const next = yield* continuation(options, end);
  if (candidate.profile.serverId !== writer && (yield* hasReissued(options, mirror, end, next))) {
    return yield* refuse(
      options,
      `it was reset or restored as server id ${writer}, and gave stored GTIDs to other transactions`,
    );
  }
  return startOf("timeline", next);
});

/** A relay has proved its own failovers, and is another server only if its files say so. */
const fromRelay = Effect.fnUntraced(function* (options: PlanOptions, last: LastFile): Effect.fn.Return<Plan, Failure> {
  const next = last.end.gtids.isEmpty ? undefined : yield* continuation(options, last.end);
  return next && next.format.serverId !== last.writer
    ? startOf("timeline", next)
    : yield* fromSameServer(options, last);
});

export const planDump = Effect.fnUntraced(function* (options: PlanOptions): Effect.fn.Return<Plan, Failure> {
  const { candidate, mirror, from, previous, exhausted } = options;
  const { profile } = candidate;
  const end = mirror.end();
  if (end === undefined) {
    // Read first: a purge in between must not add the GTIDs of the chosen file.
    const purged = yield* readGtids(options, candidate.flavour.purgedVariable);
    return { ...startOf("file", yield* firstFile(options, from)), purged: purged.isEmpty ? undefined : purged };
  }
  const { format } = yield* mirror.head(end.file);
  if (format.flavour !== candidate.flavour.name) {
    return yield* refuse(options, `it is ${profile.version}, and the mirror is from ${format.serverVersion}`);
  }
  const tail = yield* storedTail(mirror, end);
  const last = { end, writer: format.serverId, tail, comparison: yield* compare(options, mirror, tail) };
  if (last.comparison === "same" && !exhausted) return resume(last);
  if (candidate.isRelay) return yield* fromRelay(options, last);
  const sameUuid = previous === undefined || profile.variables.server_uuid === previous.variables.server_uuid;
  return yield* (profile.serverId === format.serverId && sameUuid ? fromSameServer : fromOtherServer)(options, last);
});

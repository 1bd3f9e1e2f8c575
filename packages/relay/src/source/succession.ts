/** The proof by GTID that a candidate's binlog continues the stored history. */

import { type GtidState, parseFileName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, Mark } from "../log/index.ts";
import type { ClientError } from "../net/index.ts";
import { compare, storedTail } from "./compare.ts";
import { type Failure, KEPT, refused } from "./errors.ts";
import { orReason, type Prober, peek, readGtids, type SourceFile } from "./probe.ts";

/** How many files without a transaction are looked through for the one that has the last. */
const MAX_EMPTY_FILES = 20;

/**
 * A server seeded from a backup has an idle domain in its applied position alone. That counts only if it is exactly
 * the stored one: anything later would be a transaction that its binlog cannot give.
 */
const hasStored = Effect.fnUntraced(function* (
  prober: Prober,
  logged: GtidState,
  stored: GtidState,
): Effect.fn.Return<boolean, ClientError> {
  const { flavour, isRelay } = prober.candidate;
  if (logged.containsAll(stored)) return true;
  if (isRelay) return false;
  const applied = (yield* readGtids(prober, flavour.appliedVariable)).position().split(",");
  const latest = stored.position().split(",");
  return latest.every((gtid) => applied.includes(gtid) || logged.containsAll(flavour.parseGtids(gtid)));
});

const oneLine = (gtids: GtidState): string => `"${gtids.position().replaceAll("\n", "")}"`;

/** The candidate's file that follows all that is stored. It may begin with transactions that are. */
export const continuation = Effect.fnUntraced(function* (
  prober: Prober,
  end: Mark,
): Effect.fn.Return<SourceFile, Failure> {
  const { endpoint, flavour } = prober.candidate;
  const logged = yield* readGtids(prober, flavour.stateVariable);
  if (!(yield* hasStored(prober, logged, end.gtids))) {
    return yield* refused(
      endpoint,
      `it lacks stored transactions: its binlog is at ${oneLine(logged)} and the mirror at ${oneLine(end.gtids)}; ` +
        "a standby that has taken no writes can replicate them from the relay, with log_slave_updates on",
    );
  }
  const found = yield* orReason(peek(prober, { gtids: flavour.parseGtids(end.gtids.position()) }));
  if ("reason" in found) {
    return yield* refused(
      endpoint,
      `it has purged what follows ${oneLine(end.gtids)} (it says: ${found.reason}); ${KEPT}`,
    );
  }
  const file = yield* peek(prober, { file: found.name, writer: found.format.serverId });
  return { ...file, gtids: (yield* readGtids(prober, flavour.purgedVariable)).extendedBy(file.gtids) };
});

const nameBefore = (name: string): string => {
  const { base, number } = parseFileName(name) ?? { base: name, number: 0 };
  return `${base}.${String(Math.max(0, number - 1)).padStart(6, "0")}`;
};

/**
 * Whether the candidate is the old source restored, having given the stored GTIDs to other transactions before it took
 * a new server id. A standby has the last of them in a file under its own id, or in a copy of the mirror's.
 */
export const hasReissued = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  end: Mark,
  next: SourceFile,
): Effect.fn.Return<boolean, Failure> {
  let holder = next;
  for (let empty = 0; empty < MAX_EMPTY_FILES && holder.gtids.containsAll(end.gtids); empty++) {
    const earlier = yield* orReason(peek(prober, { file: nameBefore(holder.name), writer: 0 }));
    if ("reason" in earlier) return false;
    holder = earlier;
  }
  if (holder.format.serverId !== (yield* mirror.head(end.file)).format.serverId) return false;
  const file = mirror.files().findLast(({ name }) => name === holder.name);
  if (file === undefined) return true;
  const last = yield* mirror.markAt({ file, offset: yield* mirror.size(file) });
  const tail = yield* storedTail(mirror, { file, offset: last.committed });
  return !last.gtids.containsAll(end.gtids) || (yield* compare(prober, mirror, tail)) !== "same";
});

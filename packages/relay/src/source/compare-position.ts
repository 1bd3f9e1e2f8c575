/** Whether a dump of a refused candidate may have a replica's position too, after other transactions than the stored. */

import type { Gtid, GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  type FilePosition,
  fileIdOf,
  type GtidPosition,
  type Log,
  type Position,
  type SourceProfile,
} from "../log/index.ts";
import { compare, readLastEvents, whatFollows } from "./compare.ts";
import type { FollowError } from "./errors.ts";
import { isSameServer } from "./inspect.ts";
import { firstFileOfDump, type Prober, readGtids } from "./probe.ts";
import { compareTransaction, findStored, isIssuedBy } from "./reissue.ts";
import { gtidsHeldAt } from "./succession.ts";

const isLater = (a: Position, b: Position): boolean => (a.file.number - b.file.number || a.offset - b.offset) > 0;

/**
 * For the server that wrote the mirror and has since gone back. A script that is run again gives equal transactions, so
 * only its file shows which history it has: it must be the stored one, up to the latest of the `issued` GTIDs.
 */
const lacksStoredBytes = Effect.fnUntraced(function* (
  prober: Prober,
  log: Log,
  position: GtidState,
  issued: ReadonlyArray<Gtid>,
): Effect.fn.Return<boolean, FollowError> {
  const { flavour } = prober.candidate;
  const oldest = yield* firstFileOfDump(prober, { file: "", writer: 0 });
  const beforeOldest = (yield* readGtids(prober, flavour.purgedVariable)).extendedBy(oldest.gtids);
  if (!flavour.hasPassed(position, beforeOldest)) return false;
  const [first] = log.files();
  const purged = first && (yield* log.head(first)).start.gtids;
  let latest: Position | undefined;
  for (const gtid of issued) {
    const stored = yield* findStored(log, gtid);
    if (stored === undefined && !purged?.contains(gtid)) return true;
    if (stored !== undefined && (latest === undefined || isLater(stored.after, latest))) latest = stored.after;
  }
  // What it has purged from before a file that the mirror has too is shared.
  const twin = log.files().findLast(({ name }) => name === oldest.name);
  if (twin !== undefined && twin.number > (latest?.file.number ?? 0)) {
    return fileIdOf((yield* log.head(twin)).formatEvent) !== fileIdOf(oldest.formatEvent);
  }
  return latest === undefined || (yield* compare(prober, log, yield* readLastEvents(log, latest))) !== "same";
});

/** `previous` is the server last followed. */
export const hasOtherTransactions = Effect.fnUntraced(function* (
  prober: Prober,
  log: Log,
  { gtids: position, serverId }: GtidPosition,
  previous: SourceProfile | undefined,
): Effect.fn.Return<boolean, FollowError> {
  const { flavour, profile } = prober.candidate;
  const logged = yield* readGtids(prober, flavour.stateVariable);
  const end = log.end();
  if (end === undefined) return false;
  const stored = gtidsHeldAt(end);
  const last = position.lastOfEach();
  if (last.some((gtid) => stored.contains(gtid) && !logged.contains(gtid))) return false;

  const issuers = previous?.wasRewound ? [profile, previous] : [profile];
  const isIssued = (gtid: Gtid): boolean => issuers.some((issuer) => isIssuedBy(issuer, gtid));
  const isNew = (gtid: Gtid): boolean => isIssued(gtid) && logged.contains(gtid) && !stored.contains(gtid);
  // A standby that was promoted too early must be able to catch up, whatever it has written by itself.
  if (last.some(isNew) && serverId !== profile.serverId) return true;

  const common = last.filter((gtid) => logged.contains(gtid) && stored.contains(gtid));
  const issued = common.filter(isIssued);
  const hasGoneBack = previous?.wasRewound === true && isSameServer(profile, previous);
  if (hasGoneBack && issued.length > 0 && (yield* lacksStoredBytes(prober, log, position, issued))) return true;
  // Only the server that wrote the mirror is sure to log what it replicates in the stored form.
  for (const gtid of hasGoneBack ? common.filter((each) => !isIssued(each)) : issued) {
    if ((yield* compareTransaction(prober, log, logged, gtid)) === "different") return true;
  }
  return false;
});

/** False if either side has purged the file. */
export const hasOtherFile = Effect.fnUntraced(function* (
  prober: Prober,
  log: Log,
  { file: name, offset }: FilePosition,
): Effect.fn.Return<boolean, FollowError> {
  const file = log.files().findLast((stored) => stored.name === name);
  if (file === undefined || offset > (yield* log.size(file))) return false;
  const newest = { file: name, writer: 0 };
  const following = yield* whatFollows(prober, { ...newest, offset });
  if (following !== "events" && following !== "nothing") return false;
  // A relay may have both files, and `compare` would ask it for the stored one.
  const theirs = yield* firstFileOfDump(prober, newest);
  if (fileIdOf(theirs.formatEvent) !== fileIdOf((yield* log.head(file)).formatEvent)) return true;
  return (yield* compare(prober, log, yield* readLastEvents(log, { file, offset }))) === "different";
});

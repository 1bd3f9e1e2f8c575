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

  // A standby may log a transaction that it merely replicated in another form.
  const issuers = previous?.wasRewound ? [profile, previous] : [profile];
  const issued = last.filter((gtid) => logged.contains(gtid) && issuers.some((issuer) => isIssuedBy(issuer, gtid)));
  const known = issued.filter((gtid) => stored.contains(gtid));
  // A standby that was promoted too early must be able to catch up, whatever it has written by itself.
  if (known.length < issued.length && serverId !== profile.serverId) return true;
  if (known.length > 0 && previous?.wasRewound && isSameServer(profile, previous))
    return yield* lacksStoredBytes(prober, log, position, known);
  for (const gtid of known) if ((yield* compareTransaction(prober, log, logged, gtid)) === "different") return true;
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

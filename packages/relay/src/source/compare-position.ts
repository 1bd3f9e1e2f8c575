/** Whether a candidate has a replica's position too, after other transactions than the stored ones. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { fileIdOf, type Log, type ReplicaPosition, type SourceProfile } from "../log/index.ts";
import { compare, readLastEvents, whatFollows } from "./compare.ts";
import type { FollowError } from "./errors.ts";
import { firstFileOfDump, type Prober, readGtids } from "./probe.ts";
import { compareTransaction, isIssuedBy } from "./reissue.ts";

type FilePosition = Exclude<ReplicaPosition, { readonly gtids: GtidState }>;

/** `previous` is the server last followed. False if either side has purged the transaction. */
export const hasOtherTransaction = Effect.fnUntraced(function* (
  prober: Prober,
  log: Log,
  position: GtidState,
  previous: SourceProfile | undefined,
): Effect.fn.Return<boolean, FollowError> {
  const { flavour, profile } = prober.candidate;
  const logged = yield* readGtids(prober, flavour.stateVariable);
  // A standby may log a transaction that it merely replicated in another form.
  const issuers = previous?.wasRewound ? [profile, previous] : [profile];
  for (const gtid of position.lastOfEach()) {
    if (!logged.contains(gtid) || !issuers.some((issuer) => isIssuedBy(issuer, gtid))) continue;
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

/** What the relay remembers of the servers that it refused, for judging positions while those cannot be asked. */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Mark, RefusedServer, ReplicaPosition, SourceProfile } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import { hasOtherTransactions } from "./compare-position.ts";
import type { FollowError } from "./errors.ts";
import { isSameServer } from "./inspect.ts";
import type { SourceOptions } from "./options.ts";
import { firstFileOfDump, type Prober, readGtids } from "./probe.ts";
import { bearsIdentity } from "./reissue.ts";
import { gtidsHeldAt } from "./succession.ts";

const MAX_REMEMBERED = 16;

export const describes = ({ serverId, serverUuid }: RefusedServer, profile: SourceProfile): boolean =>
  serverId === profile.serverId && serverUuid === profile.variables.server_uuid;

/** Records a server other than the last source. That includes the last source restored under a new identity. */
const noteOther = Effect.fnUntraced(function* (
  prober: Prober,
  { directory }: SourceOptions,
): Effect.fn.Return<void, FollowError> {
  const { endpoint, profile, isRelay } = prober.candidate;
  const last = directory.profile();
  const known = last?.refusedOthers ?? [];
  if (!last || isRelay || isSameServer(profile, last) || known.some((other) => describes(other, profile))) return;
  const { name: oldestFile } = yield* firstFileOfDump(prober, { file: "", writer: 0 });
  const serverUuid = profile.variables.server_uuid;
  const other = {
    address: formatAddress(endpoint.address),
    serverId: profile.serverId,
    ...(serverUuid !== undefined && { serverUuid }),
    oldestFile,
  };
  yield* directory.saveProfile({ ...last, refusedOthers: [...known, other].slice(-MAX_REMEMBERED) });
});

/** Records whether the last source, having gone back, has given GTIDs of another history. */
const noteReissue = Effect.fnUntraced(function* (
  prober: Prober,
  { directory, mirror }: SourceOptions,
): Effect.fn.Return<void, FollowError> {
  const { flavour, profile, isRelay } = prober.candidate;
  const last = directory.profile();
  if (mirror.end() === undefined || !last?.wasRewound || last.hasReissued) return;
  const gtids = yield* readGtids(prober, flavour.stateVariable);
  // Under its own id, what another server wrote by itself is not held against the last source.
  const serverId = isSameServer(profile, last) ? 0 : profile.serverId;
  if (isRelay || (yield* hasOtherTransactions(prober, mirror, { gtids, serverId }, last)))
    yield* directory.saveProfile({ ...last, hasReissued: true });
});

/** After a failure it is tried again at the next refusal. */
export const noteRefused = (prober: Prober, options: SourceOptions): Effect.Effect<void> =>
  Effect.andThen(Effect.ignore(noteOther(prober, options)), Effect.ignore(noteReissue(prober, options)));

const mayHave = (server: RefusedServer, position: ReplicaPosition, end: Mark): boolean => {
  if ("file" in position) return (filesBetween(server.oldestFile, position.file) ?? -1) >= 0;
  const stored = gtidsHeldAt(end);
  const own = position.gtids.lastOfEach().filter((gtid) => bearsIdentity(server, gtid));
  // The server itself must be able to catch up.
  return position.serverId !== server.serverId && own.some((gtid) => !stored.contains(gtid));
};

/** Merely starting a last source that has gone back makes it use a file name again, but no GTID. */
export const lastMayHave = (last: SourceProfile | undefined, position: ReplicaPosition): boolean =>
  last?.wasRewound === true && ("file" in position || last.hasReissued === true);

/** The other refused servers that may have the position after other transactions than the stored. */
export const othersThatMayHave = (
  last: SourceProfile | undefined,
  position: ReplicaPosition,
  end: Mark | undefined,
): ReadonlyArray<RefusedServer> => (last?.refusedOthers ?? []).filter((other) => end && mayHave(other, position, end));

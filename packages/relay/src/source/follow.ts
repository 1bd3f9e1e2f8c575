/** One connection to a chosen source, from the proof that it may be followed to the end of its stream. */

import { encodeRegisterReplica } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import type { SourceSettings } from "../config/index.ts";
import type { DataDirectory, StoredLog } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import type { Chain } from "./chain.ts";
import { startDump } from "./dump.ts";
import { type Failure, refused } from "./errors.ts";
import { ingest } from "./ingest.ts";
import type { Candidate } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import { planDump } from "./plan.ts";

export interface SourceOptions {
  readonly settings: SourceSettings;
  readonly maxEventBytes: number;
  readonly serverId: number;
  readonly serverUuid: string;
  readonly directory: Pick<DataDirectory, "profile" | "saveProfile">;
  readonly mirror: StoredLog;
}

export interface FollowOptions extends SourceOptions {
  readonly candidate: Candidate;
  readonly chain: Chain;
  readonly meter: Meter;
  readonly exhausted: boolean;
  onStreaming(semisync: boolean, description: string): Effect.Effect<void>;
}

export const follow = Effect.fnUntraced(function* (
  options: FollowOptions,
): Effect.fn.Return<never, Failure, Scope.Scope> {
  const { settings, maxEventBytes, serverId, serverUuid, directory, mirror, candidate, chain, meter } = options;
  const { client, endpoint, flavour, profile } = candidate;
  if (profile.variables.log_bin === "OFF") {
    return yield* refused(endpoint, "it has no binlog; start it with --log-bin and --server-id");
  }
  if (profile.serverId === serverId) {
    return yield* refused(endpoint, `its server id, ${serverId}, is the relay's own; set another serverId`);
  }
  const { from, timeoutMs, heartbeatMs } = settings;
  const plan = yield* planDump({ ...options, from, timeoutMs, previous: directory.profile() });
  // A timeline's profile is saved with its first file: until then, the stored one describes the mirror.
  let unsaved = plan.kind === "timeline";
  if (!unsaved) yield* directory.saveProfile(profile);

  const period = Math.round(heartbeatMs * 1e6);
  yield* client.query(
    `SET @master_heartbeat_period = ${period}, @source_heartbeat_period = ${period}, ` +
      `@slave_uuid = '${serverUuid}', @replica_uuid = '${serverUuid}'`,
  );
  const clock = Number((yield* client.query("SELECT UNIX_TIMESTAMP()"))[0]?.[0]);
  meter.connected(Number.isFinite(clock) ? clock : Date.now() / 1000);
  yield* client.command(encodeRegisterReplica({ serverId }));
  const session = yield* chain.connect(candidate);
  const { semisync } = session;
  const stored = mirror.end();
  if (stored !== undefined) yield* session.resuming(stored);
  const dump = yield* startDump(client, flavour, { from: plan, serverId, semisync, maxEventBytes });

  const timeline = plan.kind === "timeline" ? `, opening timeline ${(stored?.file.timeline.number ?? 0) + 1}` : "";
  const source = `${formatAddress(endpoint.address)} (${profile.version}, server id ${profile.serverId})`;
  return yield* ingest({
    connection: client.connection,
    dump,
    plan,
    mirror,
    onStart: options.onStreaming(semisync, `${source} at ${plan.file}:${plan.offset}${timeline}`),
    onStored: (batch) => {
      meter.stored(batch);
      if (!unsaved || batch.end.file.timeline === stored?.file.timeline) return session.stored(batch);
      unsaved = false;
      return Effect.andThen(session.stored(batch), directory.saveProfile(profile));
    },
    onIdle: () => meter.idle(heartbeatMs, candidate.isRelay),
  });
});

/** One connection to a chosen source, from the proof that it may be followed to the end of its stream. */

import { encodeRegisterReplica } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import type { SourceSettings } from "../config/index.ts";
import type { DataDirectory, LogError, StoredLog } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import type { Acceptance } from "./accept.ts";
import type { Chain } from "./chain.ts";
import { startDump } from "./dump.ts";
import { type Failure, refused } from "./errors.ts";
import { ingest } from "./ingest.ts";
import type { Candidate } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import { learnUnlogged } from "./unlogged.ts";

export interface SourceOptions {
  readonly settings: SourceSettings;
  readonly maxEventBytes: number;
  readonly serverId: number;
  readonly serverUuid: string;
  readonly directory: Pick<DataDirectory, "profile" | "saveProfile">;
  readonly mirror: StoredLog;
  /** Where the source's tools can find the relay. */
  readonly reportAs?: () => { readonly host: string; readonly port: number };
}

export interface FollowOptions extends SourceOptions {
  readonly candidate: Candidate;
  readonly acceptance: Acceptance;
  readonly chain: Chain;
  readonly meter: Meter;
  readonly exhausted: boolean;
  onStreaming(semisync: boolean, description: string): Effect.Effect<void>;
}

/**
 * The first release took every low sequence number in a MariaDB timeline for a repeat. What it stored keeps that
 * meaning, so that its feeds still match, and what is stored from now on does not.
 */
const stopGuessingRepeats = Effect.fnUntraced(function* (mirror: StoredLog): Effect.fn.Return<void, LogError> {
  const end = mirror.end();
  if (end?.file.timeline.inherited === undefined) return;
  const { overlap, guessedUntil } = end.file.timeline.continuity.record;
  if (overlap || guessedUntil || (yield* mirror.head(end.file)).format.flavour !== "mariadb") return;
  yield* mirror.amend({ guessedUntil: { file: end.file.name, offset: end.offset } });
});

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
  const plan = yield* options.acceptance.plan({
    ...options,
    from,
    timeoutMs,
    previous: directory.profile(),
    acknowledges: settings.plugins.length > 0,
    allowReadOnly: settings.allowReadOnly === true,
  });
  // A timeline's profile is saved with its first file: until then, the stored one describes the mirror.
  let unsaved = plan.kind === "timeline";
  if (!unsaved) {
    yield* directory.saveProfile(profile);
    yield* stopGuessingRepeats(mirror);
    yield* learnUnlogged(options, candidate);
  }

  const period = Math.round(heartbeatMs * 1e6);
  yield* client.query(
    `SET @master_heartbeat_period = ${period}, @source_heartbeat_period = ${period}, ` +
      `@slave_uuid = '${serverUuid}', @replica_uuid = '${serverUuid}'`,
  );
  const clock = Number((yield* client.query("SELECT UNIX_TIMESTAMP()"))[0]?.[0]);
  meter.connected(Number.isFinite(clock) ? clock : Date.now() / 1000);
  yield* client.command(encodeRegisterReplica({ serverId, ...options.reportAs?.() }));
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
    onStart: Effect.andThen(
      options.onStreaming(semisync, `${source} at ${plan.file}:${plan.offset}${timeline}`),
      plan.warning === undefined ? Effect.void : Effect.logWarning(plan.warning),
    ),
    onStored: (batch) => {
      meter.stored(batch);
      if (!unsaved || batch.end.file.timeline === stored?.file.timeline) return session.stored(batch);
      unsaved = false;
      return Effect.andThen(session.stored(batch), directory.saveProfile(profile));
    },
    onIdle: () => meter.idle(heartbeatMs, candidate.isRelay),
  });
});

/** One connection to a chosen source, from the proof that it may be followed to the end of its stream. */

import { encodeRegisterReplica } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import type { LogError, StoredLog } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import type { Acceptance } from "./accept.ts";
import { startDump } from "./dump.ts";
import { type FollowError, refused } from "./errors.ts";
import { recordGap } from "./gaps.ts";
import { ingest } from "./ingest.ts";
import { type Candidate, describeSource } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import { checkNextFile } from "./next-file.ts";
import type { SourceOptions } from "./options.ts";
import type { AttemptPlugins } from "./plugins.ts";
import { askTakeovers, recordTakeovers } from "./takeovers.ts";
import { learnUnlogged } from "./unlogged.ts";

/** Only a heartbeat shows that the mirror has caught up, and a new feed or stream may be waiting to know. */
const LONGEST_HEARTBEAT_MS = 1000;

interface FollowOptions extends SourceOptions {
  readonly candidate: Candidate;
  readonly acceptance: Acceptance;
  readonly plugins: AttemptPlugins;
  readonly meter: Meter;
  /** Whether the last dump was told that the source has nothing more from its position. */
  readonly exhausted: boolean;
  /**
   * The mirror's history is now the candidate's. That comes before the dump, since plugins may wait for replicas first.
   * After a break it comes only with the new timeline. It may be called twice.
   */
  onProved(): void;
  onStreaming(description: string): Effect.Effect<void>;
}

/**
 * In a MariaDB timeline that was stored without an overlap, every low sequence number counts as a repeat. That rule
 * must go on holding for what is stored, or the feeds would no longer match the mirror. This ends it at the mirror's end.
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
): Effect.fn.Return<never, FollowError, Scope.Scope> {
  const { settings, maxEventBytes, serverId, serverUuid, directory, mirror, candidate, plugins, meter } = options;
  const { client, endpoint, flavour, profile } = candidate;
  if (profile.variables.log_bin === "OFF") {
    return yield* refused(endpoint, "it has no binlog; start it with --log-bin and --server-id");
  }
  if (profile.serverId === serverId) {
    return yield* refused(endpoint, `its server id, ${serverId}, is the relay's own; set another serverId`);
  }
  const { from, timeoutMs } = settings;
  const heartbeatMs = Math.min(settings.heartbeatMs, LONGEST_HEARTBEAT_MS);
  const previous = directory.profile();
  const plan = yield* options.acceptance.plan({
    ...options,
    from,
    timeoutMs,
    previous,
    noteRewound: Effect.suspend(() =>
      previous && !previous.wasRewound ? directory.saveProfile({ ...previous, wasRewound: true }) : Effect.void,
    ),
    acknowledges: settings.plugins.length > 0,
    allowReadOnly: settings.allowReadOnly === true,
  });
  if (!plan.afterBreak) options.onProved();
  yield* recordGap(mirror, plan.afterGap === true);
  const noteTakeovers = recordTakeovers(mirror, yield* askTakeovers(candidate));
  if (plan.kind !== "timeline") {
    yield* directory.saveProfile(profile);
    yield* stopGuessingRepeats(mirror);
    yield* learnUnlogged(options, candidate);
    yield* noteTakeovers;
  }

  // A relay above may have opened its own timeline since the login, and so have another source's clock.
  const current = plan.kind === "timeline" && candidate.isRelay ? yield* describeSource(endpoint, client) : candidate;

  const period = Math.round(heartbeatMs * 1e6);
  yield* client.query(
    `SET @master_heartbeat_period = ${period}, @source_heartbeat_period = ${period}, ` +
      `@slave_uuid = '${serverUuid}', @replica_uuid = '${serverUuid}'`,
  );
  const clock = Number((yield* client.query("SELECT UNIX_TIMESTAMP()"))[0]?.[0]);
  meter.connected(Number.isFinite(clock) ? clock : Date.now() / 1000);
  yield* client.command(encodeRegisterReplica({ serverId, ...options.reportAs?.() }));
  const session = yield* plugins.connect(candidate);
  const { semisync } = session;
  const stored = mirror.end();
  if (stored !== undefined) yield* session.resuming(stored);
  const dump = yield* startDump(client, flavour, { from: plan, serverId, semisync, maxEventBytes });

  const timeline = plan.kind === "timeline" ? `, opening timeline ${(stored?.file.timeline.number ?? 0) + 1}` : "";
  const source = `${formatAddress(endpoint.address)} (${profile.version}, server id ${profile.serverId})`;
  // Until then the stored profile describes the mirror. Delayed replicas need the new clock before the first transaction.
  const onTimeline = Effect.map(directory.saveProfile(current.profile), options.onProved);
  return yield* ingest({
    connection: client.connection,
    dump,
    plan,
    mirror,
    onStart: Effect.andThen(
      options.onStreaming(`${source} at ${plan.file}:${plan.offset}${timeline}`),
      plan.warning === undefined ? Effect.void : Effect.logWarning(plan.warning),
    ),
    onFirstFile: plan.kind === "timeline" ? Effect.andThen(noteTakeovers, onTimeline) : noteTakeovers,
    onNextFile: (file) => checkNextFile({ candidate, timeoutMs, maxEventBytes }, mirror, file),
    onStored: (read) => {
      meter.stored(read);
      return session.stored(read);
    },
    onIdle: () => meter.idle(heartbeatMs, candidate.isRelay),
  });
});

/** Polls the source's settings while the relay streams, and ends the dump when a change needs a new one. */

import { isDeepStrictEqual } from "node:util";
import { filesBetween, type GtidState } from "@binrelay/protocol/binlog";
import { Clock, Effect, Latch, type Scope } from "effect";
import type { Log, SourceProfile } from "../log/index.ts";
import { type Client, formatAddress } from "../net/index.ts";
import { chooseSource } from "./choose.ts";
import { whyCutOff } from "./cut-off.ts";
import { DriftWatch, PositionWatch } from "./drift.ts";
import { explain, type FollowError, type SourceError, waiting } from "./errors.ts";
import { readGaleraNode } from "./galera.ts";
import { binlogStatus, describeHazard, findGaps } from "./hazards.ts";
import { type Candidate, describeSource, isSameServer } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import type { SourceOptions } from "./options.ts";
import type { AttemptPlugins } from "./plugins.ts";
import { readGtids } from "./probe.ts";
import { readSemisync, semisyncSwitch } from "./semisync-state.ts";
import type { SideConnection } from "./side-connection.ts";
import { gtidsHeldAt } from "./succession.ts";
import { askTakeovers, recordTakeovers } from "./takeovers.ts";
import { learnUnlogged } from "./unlogged.ts";
import type { Warnings } from "./warnings.ts";

const POLL_MS = 1000;
/** For polls that cost a login: of the other addresses, or with an account that has few connections. */
const LOG_IN_EVERY_MS = 3000;
/** A rotation brings the next poll forward, but never closer to the last than this. */
const LEAST_PAUSE_MS = 100;
const FIND_GAPS_EVERY_MS = 10_000;
/** A relay above is without its source for a moment whenever it reconnects. */
const CUT_OFF_AFTER_MS = 5000;
/** One failure may be no more than a connection that was killed. */
const FAILURES_BEFORE_WARNING = 2;
/** The reading of the clock is refined by milliseconds, which are not worth a write each. */
const CLOCK_STEP_MS = { saved: 250, logged: 2000 };

interface WatchOptions extends SourceOptions {
  /** The server as it was at login. */
  readonly candidate: Candidate;
  /** Read before it was proved, so that a reset just after the proof is seen. */
  readonly gtidsAtLogin: GtidState | undefined;
  readonly side: SideConnection;
  readonly plugins: AttemptPlugins;
  readonly meter: Meter;
  readonly warnings: Warnings;
  onSeen(source: Candidate): void;
}

const clockStep = (a: SourceProfile, b: SourceProfile): number =>
  Math.abs((a.clockOffsetMs ?? 0) - (b.clockOffsetMs ?? 0));

const describeChanges = (before: Candidate, now: Candidate): ReadonlyArray<string> => {
  const changes = Object.entries(now.profile.variables)
    .filter(([name, value]) => value !== before.profile.variables[name])
    .map(([name, value]) => `${name} is now ${value || "empty"}`);
  if (now.writable !== before.writable) changes.push(`it is now ${now.writable ? "writable" : "read-only"}`);
  if (clockStep(before.profile, now.profile) >= CLOCK_STEP_MS.logged) {
    const seconds = Math.round((now.profile.clockOffsetMs ?? 0) / 1000);
    changes.push(`its clock is now ${Math.abs(seconds)} s ${seconds < 0 ? "behind" : "ahead of"} the relay's`);
  }
  return changes;
};

/** Opens when the mirror starts a file. MySQL rotates when gtid_mode, gtid_purged or the checksum is set. */
const onRotation = Effect.fnUntraced(function* (mirror: Log): Effect.fn.Return<Latch.Latch, never, Scope.Scope> {
  const rotated = Latch.makeUnsafe(false);
  let file = mirror.end()?.file;
  const listener = (): void => {
    const now = mirror.end()?.file;
    if (now === file) return;
    file = now;
    setImmediate(() => rotated.openUnsafe());
  };
  yield* Effect.acquireRelease(
    Effect.sync(() => mirror.watch(listener)),
    (stop) => Effect.sync(stop),
  );
  return rotated;
});

/** Fails once a source that is read-only or cut off has a successor, as after a planned switch. */
const watchForSuccessor = Effect.fnUntraced(function* (
  { settings, candidate }: WatchOptions,
  latest: () => { readonly source: Candidate; readonly cutOff: string | undefined },
): Effect.fn.Return<never, SourceError> {
  for (;;) {
    yield* Effect.sleep(LOG_IN_EVERY_MS);
    const { source, cutOff } = latest();
    // If the only address led to a read-only server from the start, the operator chose that server.
    const isWanted = source.writable || source.isRelay || (settings.endpoints.length === 1 && !candidate.writable);
    if (isWanted && cutOff === undefined) continue;
    const last = { current: source.profile, hint: candidate.endpoint, wasRefused: false };
    const chosen = yield* Effect.scoped(chooseSource(settings, last)).pipe(Effect.orElseSucceed(() => undefined));
    if (chosen === undefined || chosen.isCutOff || chosen.instance === candidate.instance) continue;
    if (!chosen.writable && !chosen.isRelay) continue;
    const [from, to] = [candidate, chosen].map(({ endpoint }) => formatAddress(endpoint.address));
    return yield* waiting(
      `reconnecting: the source at ${from} ${cutOff ?? "is read-only"}, and another at ${to} is not`,
    );
  }
});

/** Runs for as long as the dump may go on. A poll that fails is only a warning: the dump has its own timeout. */
export const watchSource = Effect.fnUntraced(function* (
  options: WatchOptions,
): Effect.fn.Return<never, SourceError, Scope.Scope> {
  const { settings, directory, mirror, candidate, side, plugins, meter, warnings } = options;
  const { endpoint } = candidate;
  const source = `source ${formatAddress(endpoint.address)}`;
  let latest = candidate;
  let failures = 0;
  let cutOff: string | undefined;
  let cutOffSince = Infinity;
  let gapsFoundAt = -Infinity;
  /** Whether the source has been seen with semi-sync off, or counting a semi-sync dump, since this one began. */
  let mayHaveForgottenDump = false;

  /** Says why the dump must be asked for again, if it must. */
  const followSemisync = Effect.fnUntraced(function* (
    now: Candidate,
  ): Effect.fn.Return<string | undefined, FollowError> {
    const installed = semisyncSwitch(now)?.variable;
    if (settings.plugins.length > 0 && installed !== semisyncSwitch(candidate)?.variable) {
      return `its semi-sync plugin was ${installed === undefined ? "removed" : "installed"}`;
    }
    const reading = plugins.semisync() === undefined ? undefined : yield* readSemisync(now);
    if (reading === undefined) return undefined;
    // This happens when the plugin is removed and installed again between two polls.
    if (reading.clients === 0 && mayHaveForgottenDump) return "it no longer counts the relay as a semi-sync replica";
    mayHaveForgottenDump ||= reading.clients !== 0;
    plugins.reportSemisync({ variable: reading.variable, state: reading.state });
    return undefined;
  });

  const drift = new DriftWatch(options.gtidsAtLogin);
  const positions = new PositionWatch();
  const findDrift = Effect.fnUntraced(function* (now: Candidate): Effect.fn.Return<string | undefined, FollowError> {
    const end = mirror.end();
    const author = directory.profile();
    if (now.isRelay || end === undefined) return undefined;
    const { levelAt } = meter;
    const prober = { candidate: now, maxEventBytes: options.maxEventBytes, timeoutMs: settings.timeoutMs };
    const drifted = drift.observe(yield* readGtids(prober, now.flavour.stateVariable), gtidsHeldAt(end), levelAt);
    if (drifted !== undefined) return drifted;
    // After a failover, the mirror ends in the former source's file until the new one's first is stored.
    if (author === undefined || !isSameServer(now.profile, author)) return undefined;
    const [file, offset] = (yield* binlogStatus(now.client)) ?? [];
    if (!file || filesBetween(end.file.name, file) === undefined) return undefined;
    return positions.observe({ file, offset: Number(offset) }, { file: end.file.name, offset: end.offset }, levelAt);
  });

  const noteCutOff = Effect.fnUntraced(function* (now: Candidate): Effect.fn.Return<void, FollowError> {
    const why = yield* whyCutOff(now, yield* readGaleraNode(now));
    cutOffSince = why === undefined ? Infinity : Math.min(cutOffSince, performance.now());
    cutOff = performance.now() - cutOffSince >= CUT_OFF_AFTER_MS ? why : undefined;
    yield* warnings.set(
      "cut off",
      cutOff === undefined ? [] : [`${source} ${cutOff}, so nothing new will come from it`],
    );
  });

  const save = ({ profile }: Candidate): Effect.Effect<void, FollowError> => {
    const stored = directory.profile();
    // A new timeline's profile is first saved with its first file.
    if (stored === undefined || !isSameServer(profile, stored)) return Effect.void;
    const same = profile.version === stored.version && isDeepStrictEqual(profile.variables, stored.variables);
    return same && clockStep(profile, stored) < CLOCK_STEP_MS.saved ? Effect.void : directory.saveProfile(profile);
  };

  const poll = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<string | undefined, FollowError> {
    const now = yield* describeSource(endpoint, client, latest.profile);
    if (now.profile.serverId !== candidate.profile.serverId) return `its server id is now ${now.profile.serverId}`;
    const changes = describeChanges(latest, now);
    latest = now;
    options.onSeen(now);
    meter.clockRead(now.profile.clockOffsetMs ?? 0);
    if (changes.length > 0) yield* Effect.logInfo(`${source} has changed: ${changes.join(", ")}`);
    yield* save(now);
    const outdated = yield* followSemisync(now);
    if (outdated !== undefined) return outdated;
    yield* learnUnlogged(options, now);
    yield* recordTakeovers(mirror, yield* askTakeovers(now));
    const drifted = yield* findDrift(now);
    if (drifted !== undefined) return drifted;
    yield* noteCutOff(now);
    const time = yield* Clock.currentTimeMillis;
    if (Math.abs(time - gapsFoundAt) >= FIND_GAPS_EVERY_MS) {
      gapsFoundAt = time;
      yield* warnings.set("gaps", (yield* findGaps(client, now.settings)).map(describeHazard));
    }
    return undefined;
  });

  const pollSucceeded = (outdated: string | undefined): Effect.Effect<void, SourceError> => {
    failures = 0;
    return outdated === undefined ? warnings.set("watch", []) : waiting(`reconnecting to ${source}: ${outdated}`);
  };

  const pollFailed = (error: FollowError): Effect.Effect<void> => {
    if (++failures < FAILURES_BEFORE_WARNING) return Effect.void;
    plugins.inferSemisyncFromStream();
    const why = error._tag === "ServerError" ? error.message : explain(endpoint, error).message;
    return warnings.set("watch", [
      `changes to the source's settings go unseen until the relay reconnects, for want of a second connection: ${why}`,
    ]);
  };

  const rotated = yield* onRotation(mirror);
  const nextPoll = Effect.gen(function* () {
    yield* Effect.sleep(side.logsInEachTime() ? LOG_IN_EVERY_MS : LEAST_PAUSE_MS);
    yield* Effect.timeoutOption(rotated.await, POLL_MS - LEAST_PAUSE_MS);
    rotated.closeUnsafe();
    yield* Effect.matchEffect(side.use(poll), { onSuccess: pollSucceeded, onFailure: pollFailed });
  });
  return yield* Effect.raceFirst(
    Effect.forever(nextPoll),
    watchForSuccessor(options, () => ({ source: latest, cutOff })),
  );
});

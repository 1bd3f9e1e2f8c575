/** Learns again, while the relay streams, all that it learned at login, and ends the dump where a change needs a new one. */

import { isDeepStrictEqual } from "node:util";
import { Effect, Latch, type Scope } from "effect";
import type { Log, SourceProfile } from "../log/index.ts";
import { type Client, formatAddress } from "../net/index.ts";
import type { Link } from "./chain.ts";
import { chooseSource } from "./choose.ts";
import { explain, type Failure, type SourceError, waiting } from "./errors.ts";
import type { SourceOptions } from "./follow.ts";
import { describeHazard, findGaps } from "./hazards.ts";
import { type Candidate, describeSource, isSameServer } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import { readSemisync, semisyncSwitch } from "./semisync-state.ts";
import type { SideConnection } from "./side-connection.ts";
import { learnUnlogged } from "./unlogged.ts";
import type { Warnings } from "./warnings.ts";

const LOOK_EVERY_MS = 1000;
/** For an account whose every look is a login, and for the other addresses. */
const LOG_IN_EVERY_MS = 3000;
/** However fast the source rotates. */
const LEAST_PAUSE_MS = 100;
const FIND_GAPS_EVERY_MS = 10_000;
/** One failure may be no more than a connection that was killed. */
const FAILURES_BEFORE_WARNING = 2;
/** The reading of the clock is refined by milliseconds, which are not worth a write each. */
const CLOCK_STEP_MS = { saved: 250, logged: 2000 };

export interface WatchOptions extends SourceOptions {
  /** The server as it was at login. */
  readonly candidate: Candidate;
  readonly side: SideConnection;
  readonly link: Link;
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

/** Fails once a read-only source has a writable successor, as after a planned switch. */
const watchForSuccessor = Effect.fnUntraced(function* (
  { settings, candidate }: WatchOptions,
  latest: () => Candidate,
): Effect.fn.Return<never, SourceError> {
  for (;;) {
    yield* Effect.sleep(LOG_IN_EVERY_MS);
    const { writable, isRelay, profile } = latest();
    // One address that has led to a replica from the start is meant to.
    if (writable || isRelay || (settings.endpoints.length === 1 && !candidate.writable)) continue;
    const history = { current: profile, hint: candidate.endpoint, wasRefused: false };
    const chosen = yield* Effect.scoped(chooseSource(settings, history)).pipe(Effect.orElseSucceed(() => undefined));
    if (chosen?.writable && chosen.instance !== candidate.instance) {
      const [from, to] = [candidate, chosen].map(({ endpoint }) => formatAddress(endpoint.address));
      return yield* waiting(`reconnecting: the source at ${from} is read-only, and another at ${to} is writable`);
    }
  }
});

/** Runs for as long as the dump may go on. A look that fails is only a warning: the dump has its own timeout. */
export const watchSource = Effect.fnUntraced(function* (
  options: WatchOptions,
): Effect.fn.Return<never, SourceError, Scope.Scope> {
  const { settings, directory, mirror, candidate, side, link, meter, warnings } = options;
  const { endpoint } = candidate;
  const source = `source ${formatAddress(endpoint.address)}`;
  let latest = candidate;
  let failures = 0;
  let gapsDueAt = 0;
  /** Whether the source has been seen with semi-sync off, or counting a semi-sync dump, since this one began. */
  let mayHaveForgottenDump = false;

  /** Says why the dump must be asked for again, if it must. */
  const followSemisync = Effect.fnUntraced(function* (now: Candidate): Effect.fn.Return<string | undefined, Failure> {
    const installed = semisyncSwitch(now)?.variable;
    if (settings.plugins.length > 0 && installed !== semisyncSwitch(candidate)?.variable) {
      return `its semi-sync plugin was ${installed === undefined ? "removed" : "installed"}`;
    }
    const reading = link.semisync() === undefined ? undefined : yield* readSemisync(now);
    if (reading === undefined) return undefined;
    // So it is after the plugin was removed and installed again between two looks.
    if (reading.clients === 0 && mayHaveForgottenDump) return "it no longer counts the relay as a semi-sync replica";
    mayHaveForgottenDump ||= reading.clients !== 0;
    link.sourceSays({ variable: reading.variable, state: reading.state });
    return undefined;
  });

  const save = ({ profile }: Candidate): Effect.Effect<void, Failure> => {
    const stored = directory.profile();
    // A new timeline's profile is first saved with its first file.
    if (stored === undefined || !isSameServer(profile, stored)) return Effect.void;
    const same = profile.version === stored.version && isDeepStrictEqual(profile.variables, stored.variables);
    return same && clockStep(profile, stored) < CLOCK_STEP_MS.saved ? Effect.void : directory.saveProfile(profile);
  };

  const look = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<string | undefined, Failure> {
    const now = yield* describeSource(endpoint, client, latest.profile.clockOffsetMs);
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
    if (performance.now() >= gapsDueAt) {
      gapsDueAt = performance.now() + FIND_GAPS_EVERY_MS;
      yield* warnings.set("gaps", (yield* findGaps(client, now.settings)).map(describeHazard));
    }
    return undefined;
  });

  const lookSucceeded = (outdated: string | undefined): Effect.Effect<void, SourceError> => {
    failures = 0;
    return outdated === undefined ? warnings.set("watch", []) : waiting(`reconnecting to ${source}: ${outdated}`);
  };

  const lookFailed = (error: Failure): Effect.Effect<void> => {
    if (++failures < FAILURES_BEFORE_WARNING) return Effect.void;
    link.goByStream();
    const why = error._tag === "ServerError" ? error.message : explain(endpoint, error).message;
    return warnings.set("watch", [
      `changes to the source's settings go unseen until the relay reconnects, for want of a second connection: ${why}`,
    ]);
  };

  const rotated = yield* onRotation(mirror);
  const looks = Effect.gen(function* () {
    yield* Effect.sleep(side.isBrief() ? LOG_IN_EVERY_MS : LEAST_PAUSE_MS);
    yield* Effect.timeoutOption(rotated.await, LOOK_EVERY_MS - LEAST_PAUSE_MS);
    rotated.closeUnsafe();
    yield* Effect.matchEffect(side.use(look), { onSuccess: lookSucceeded, onFailure: lookFailed });
  });
  return yield* Effect.raceFirst(
    Effect.forever(looks),
    watchForSuccessor(options, () => latest),
  );
});

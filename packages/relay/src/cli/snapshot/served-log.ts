/** The log that an account reads, as a snapshot needs it: asked of the running relay, and read from its data directory. */

import { existsSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { Clock, Effect, Result, Schedule } from "effect";
import { askStatus, askToLocate } from "../../admin/index.ts";
import type { FeedSettings, RelaySettings } from "../../config/index.ts";
import { readChainState } from "../../feed/index.ts";
import { readProfile } from "../../log/index.ts";
import {
  type ChainCopy,
  type FilePosition,
  NO_CHAIN,
  type Reporter,
  type ServedLog,
  SnapshotError,
  type SourcePoint,
} from "../../snapshot/index.ts";

interface Options {
  readonly settings: RelaySettings;
  /** Undefined for the mirror. */
  readonly feed: FeedSettings | undefined;
  readonly needsRelay: boolean;
  readonly reporter: Reporter;
}

const POLL_MS = 50;
const TELL_AFTER_MS = 3000;
/** How long the log may stand still while it is short of the snapshot. */
const STALL_SECONDS = 120;
const CHAIN_WAIT_MS = 5000;
const DIAL_TIMEOUT_MS = 2000;

const refusal = ({ message }: { readonly message: string }): SnapshotError =>
  new SnapshotError({ reason: "refused", message });

const awaitPoint = Effect.fnUntraced(function* (
  { settings: { dataDir }, feed, reporter }: Options,
  point: Partial<SourcePoint>,
): Effect.fn.Return<FilePosition | null, SnapshotError> {
  const label = feed ? `feed ${feed.name}` : "the mirror";
  const began = yield* Clock.currentTimeMillis;
  let moved = { end: "", time: began };
  for (let told = false; ; yield* Effect.sleep(POLL_MS)) {
    const located = yield* Effect.mapError(askToLocate(dataDir, feed?.name, point), refusal);
    if (located.reached) return located.position;
    const { feeds, mirror, source } = yield* Effect.mapError(askStatus(dataDir), refusal);
    const status = feeds.find(({ name }) => name === feed?.name);
    if (status?.state === "halted") return yield* refusal({ message: `${label} has halted: ${status.halt?.reason}` });
    const now = yield* Clock.currentTimeMillis;
    const end = JSON.stringify((status?.log ?? mirror).end);
    if (end !== moved.end) moved = { end, time: now };
    if (source.state === "refused" || source.state === "stopped" || now - moved.time > STALL_SECONDS * 1000) {
      const why =
        source.reason ??
        status?.halt?.reason ??
        `it has not moved in ${STALL_SECONDS} s; is that server's data from the relay's source?`;
      return yield* refusal({ message: `${label} has not reached the server that is read: ${why}` });
    }
    if (!told && now - began > TELL_AFTER_MS) {
      told = true;
      yield* reporter.step(`Waiting for ${label} to catch up`);
    }
  }
});

const isListening = ({ server }: RelaySettings): Effect.Effect<boolean> =>
  Effect.callback((resume) => {
    const [address] = server.listen;
    if (address === undefined) return resume(Effect.succeed(false));
    const socket = connect({ ...address, timeout: DIAL_TIMEOUT_MS });
    const settle = (answers: boolean) => (): void => {
      socket.destroy();
      resume(Effect.succeed(answers));
    };
    socket.on("connect", settle(true)).on("error", settle(false)).on("timeout", settle(false));
  });

/**
 * What a feed's plugins remember decides what they mask, as after a table was renamed. So a feed that exists, here or in
 * a relay that runs on another data directory, must be asked.
 */
const canDoWithoutRelay = ({ settings, feed, needsRelay }: Options): Effect.Effect<boolean> => {
  if (feed === undefined) return needsRelay ? isListening(settings) : Effect.succeed(true);
  if (needsRelay || existsSync(join(settings.dataDir, "feeds", feed.name))) return Effect.succeed(false);
  return Effect.map(isListening(settings), (answers) => !answers);
};

const chainOf = ({ settings, feed }: Options, isRunning: boolean): Effect.Effect<ChainCopy, SnapshotError> => {
  if (feed === undefined) return Effect.succeed(NO_CHAIN);
  if (!isRunning)
    return Effect.succeed({ ...feed, stored: new Map(), owners: feed.plugins.map((_, stage) => String(stage)) });
  return readChainState(join(settings.dataDir, "feeds", feed.name), feed).pipe(
    // A feed that was just added or reloaded records its chain a moment later.
    Effect.retry({ schedule: Schedule.spaced(POLL_MS), times: CHAIN_WAIT_MS / POLL_MS }),
    Effect.mapBoth({ onSuccess: (state) => ({ ...feed, ...state }), onFailure: refusal }),
  );
};

export const openServedLog = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<{ readonly log: ServedLog; readonly sourceId: number | undefined }, SnapshotError> {
  const { settings, feed, reporter } = options;
  const { dataDir } = settings;
  const running = yield* Effect.result(askStatus(dataDir));
  const isRunning = Result.isSuccess(running);
  if (!isRunning) {
    if (!(yield* canDoWithoutRelay(options))) return yield* refusal(running.failure);
    yield* reporter.warn(
      `no relay is running on ${dataDir}, so nothing checks that it will have the snapshot's position`,
    );
  }
  const sourceId = isRunning ? (yield* Effect.mapError(askToLocate(dataDir, feed?.name, {}), refusal)).sourceId : null;
  const variables = (yield* Effect.mapError(readProfile(dataDir), refusal))?.variables;

  const log: ServedLog = {
    sourceVariables: variables,
    reach: ({ gtids, position }) =>
      isRunning ? Effect.asVoid(awaitPoint(options, gtids === undefined ? { position } : { gtids })) : Effect.void,
    // A feed also takes the source's own positions.
    translate: (position) =>
      isRunning ? Effect.map(awaitPoint(options, { position }), (own) => own ?? position) : Effect.succeed(position),
    chain: chainOf(options, isRunning),
  };
  return { log, sourceId: sourceId ?? undefined };
});

/** One attempt at keeping a feed level with the mirror. All that it starts from is the end of the feed's log. */

import type { Gtid } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import {
  followsBreak,
  type Hold,
  isRepeat,
  LogError,
  type LogFile,
  type Mark,
  type Position,
  type StoredLog,
} from "../log/index.ts";
import { recordBeginning } from "./beginning.ts";
import {
  type Chain,
  type ChainError,
  type EmptiedXa,
  emptiedXaIn,
  encodeFileEnd,
  encodeFileHead,
  makeChain,
  makeTranscoder,
  type Storage,
} from "./chain/index.ts";
import type { Decided, Place } from "./decisions.ts";
import { type FeedEnvironment, type FeedError, feedDirectory } from "./environment.ts";
import type { FeedSettings } from "./options.ts";
import { findOrigin } from "./origin.ts";
import { checkName, feedFileName, resumePoint } from "./positions.ts";
import { type FeedState, openState } from "./state.ts";

/** What an attempt tells of its progress. */
interface Observer {
  /** Where in the mirror it starts. */
  started(position: Position): Effect.Effect<void, LogError>;
  /** Another chunk has been read, or another batch is about to go through the chain. */
  stepped(): void;
  /** After each commit: how far the mirror has been read, and whether that was all of it. */
  reached(position: Position, level: boolean): Effect.Effect<void>;
  /** The notes of the plugin at that place in the chain. */
  reported(stage: number, notes: ReadonlyArray<string>): void;
}

export interface Attempt {
  readonly environment: FeedEnvironment;
  readonly settings: FeedSettings;
  readonly log: StoredLog;
  readonly hold: Hold;
  /** Up to here, each transaction is a batch of its own. */
  readonly isolateUpTo: Place | undefined;
  readonly decided: Decided | undefined;
  readonly observer: Observer;
}

/** An attempt under way. */
interface Run extends Attempt {
  readonly chain: Chain;
  readonly state: FeedState;
  readonly emptiedXa: EmptiedXa;
}

export type AttemptError = ChainError | LogError | FeedError;

/** The least time between syncs. A feed's syncs queue on the same disk as those that acknowledgements wait for. */
const COMMIT_INTERVAL_MS = { behind: 250, level: 10 };

/** Starts the feed's file for a mirror file, at `from` in it or else at its start. */
const startFile = Effect.fnUntraced(function* (
  { environment: { mirror, serverId }, settings, log, hold }: Attempt,
  file: LogFile,
  from?: Mark,
): Effect.fn.Return<Position, AttemptError> {
  yield* checkName(settings.name, file);
  const { format, formatEvent, start } = yield* mirror.head(file);
  const { gtids, offset } = from ?? start;
  const head = encodeFileHead({ format, formatEvent, serverId }, gtids);
  yield* log.writer.startFile({
    name: feedFileName(settings.name, file),
    head,
    firstNumber: file.number,
    afterBreak: followsBreak(file),
  });
  hold.moveTo(file.number);
  return { file, offset };
});

const findStart = Effect.fnUntraced(function* (attempt: Attempt): Effect.fn.Return<Position, AttemptError> {
  const { environment, settings, log, hold } = attempt;
  const { mirror } = environment;
  const end = log.end();
  if (!end) {
    const origin = yield* findOrigin(environment, settings.name, settings.from ?? "oldest");
    yield* recordBeginning(feedDirectory(environment, settings.name), origin);
    return yield* startFile(attempt, origin.file, origin);
  }
  // A feed that has lost its place in the mirror has no use for the rest of it.
  const locate = Effect.tapErrorTag(resumePoint(mirror, log, end), "FeedError", () =>
    Effect.sync(() => hold.moveTo(Infinity)),
  );
  let seen = mirror.end();
  let point = yield* locate;
  if (point === "not yet") yield* Effect.logInfo(`${log.label} is ahead of the mirror, and waits for it`);
  while (point === "not yet") {
    yield* Effect.delay(mirror.changed(seen), COMMIT_INTERVAL_MS.behind);
    seen = mirror.end();
    point = yield* locate;
  }
  if (point === "next file") return yield* startFile(attempt, mirror.file(end.file.number + 1) as LogFile);
  yield* checkName(attempt.settings.name, point.file);
  return point;
});

/** Takes one mirror file from `from` to its end, waiting for it to grow, and gives the file after it. */
const followFile = Effect.fnUntraced(function* (attempt: Run, from: Position): Effect.fn.Return<LogFile, AttemptError> {
  const { mirror, serverId, durability } = attempt.environment;
  const { writer } = attempt.log;
  const { isolateUpTo, decided, observer } = attempt;
  const { file } = from;
  const { format, formatEvent } = yield* mirror.head(file);
  const storage: Storage<LogError> = {
    append: writer.append,
    patch: writer.patch,
    remember: attempt.state.remember,
    reread: (offset) =>
      Effect.flatMap(mirror.read({ file, offset }), (chunk) =>
        chunk
          ? Effect.succeed(chunk.bytes)
          : Effect.fail(new LogError({ reason: "damaged", message: `${file.name} now ends before offset ${offset}` })),
      ),
  };
  const transcode = makeTranscoder({
    file: file.name,
    format,
    chain(batch) {
      observer.stepped();
      return attempt.chain(batch);
    },
    storage,
    passesUnknownEvents: attempt.settings.plugins.length === 0,
    feedOffset: writer.offset(),
    emptiedXa: attempt.emptiedXa,
    skips: file.timeline.inherited && ((gtid: Gtid, offset: number): boolean => isRepeat({ file, offset }, gtid)),
    isolateUpTo: isolateUpTo?.fileNumber === file.number ? isolateUpTo.offset : undefined,
    decided: decided?.fileNumber === file.number ? decided : undefined,
  });

  let { offset } = from;
  let committedAt = 0;
  for (;;) {
    const seen = mirror.end();
    const next = mirror.file(file.number + 1);
    const chunk = yield* mirror.read({ file, offset });
    if (chunk) {
      observer.stepped();
      yield* transcode(chunk.bytes, offset);
      offset += chunk.bytes.length;
    } else if (next) {
      // A Rotate would lead a replica across the break.
      if (followsBreak(next)) return next;
      const origin = { format, formatEvent, serverId };
      const { timestamp } = yield* mirror.markAt({ file, offset });
      yield* writer.append(
        encodeFileEnd(origin, writer.offset(), timestamp, feedFileName(attempt.settings.name, next)),
      );
      return next;
    }
    const level = seen?.file.number === file.number && offset >= seen.offset;
    if (!level && performance.now() < committedAt + COMMIT_INTERVAL_MS.behind) continue;
    yield* writer.commit;
    committedAt = performance.now();
    yield* observer.reached({ file, offset }, level);
    if (!level) continue;
    // What comes in the meantime makes one batch and one sync.
    yield* Effect.sleep(durability === "fsync" ? COMMIT_INTERVAL_MS.level : 1);
    yield* mirror.changed(seen);
  }
});

/** Returns only where the source's version changes, as the plugins must then be made anew. */
export const follow = Effect.fnUntraced(function* (
  attempt: Attempt,
): Effect.fn.Return<void, AttemptError, Scope.Scope> {
  const { settings, log, observer } = attempt;
  const { mirror, profile } = attempt.environment;
  yield* log.writer.rollback;
  let position = yield* findStart(attempt);
  const state = yield* openState(log, settings);
  yield* observer.started(position);
  const { flavour, serverVersion: version } = (yield* mirror.head(position.file)).format;
  const variables = profile()?.variables;
  const lowerCaseTableNames = Number(variables?.lower_case_table_names ?? 0);
  const chain = yield* makeChain({
    plugins: settings.plugins,
    context: { feed: settings.name, flavour, version, lowerCaseTableNames, binlogFormat: variables?.binlog_format },
    timeoutMs: settings.timeoutMs,
    stored: state.stored,
    owners: state.owners,
    report: observer.reported,
  });
  const run = { ...attempt, chain, state, emptiedXa: emptiedXaIn(state.stored) };
  // Whatever ends the attempt, the whole transactions before it are served. A failure here shows at the next one.
  yield* Effect.addFinalizer(() => Effect.ignore(log.writer.commit));
  while ((yield* mirror.head(position.file)).format.serverVersion === version) {
    position = yield* startFile(attempt, yield* followFile(run, position));
    yield* observer.reached(position, false);
  }
}, Effect.scoped);

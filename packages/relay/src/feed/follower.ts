/** One attempt at keeping a feed level with the mirror. All that it starts from is the end of the feed's log. */

import type { Gtid } from "@binrelay/protocol/binlog";
import { Effect, type Scope, Stream } from "effect";
import {
  chunkAt,
  type Durability,
  isRepeat,
  type LogError,
  type LogFile,
  type Mark,
  type Position,
  type ReadStep,
} from "../log/index.ts";
import {
  type Chain,
  type ChainError,
  type EmptiedXa,
  emptiedXaIn,
  makeChain,
  makeTranscoder,
  type Transcoder,
} from "./chain/index.ts";
import { recordChain } from "./chain-record.ts";
import type { Decided, Place } from "./decisions.ts";
import type { FeedError } from "./environment.ts";
import { endFile, type FeedLogs, startFile } from "./files.ts";
import type { FeedSettings } from "./options.ts";
import { checkName, resumePoint } from "./positions.ts";
import { type FeedState, openState } from "./state.ts";

/** What an attempt tells of its progress. */
export type AttemptNotice =
  /** Another batch is about to go through the chain. It is told at most once a second. */
  | { readonly kind: "stepped" }
  /** How far the mirror has been read: where the attempt starts, and after each commit. `level` if that is all of it. */
  | {
      readonly kind: "started" | "reached";
      readonly fileNumber: number;
      readonly offset: number;
      readonly level: boolean;
    }
  /** All the notes of the plugin at that place in the chain. */
  | { readonly kind: "reported"; readonly stage: number; readonly notes: ReadonlyArray<string> };

/** The part of an attempt that is plain data. */
export interface AttemptTerms extends Pick<FeedSettings, "name" | "fingerprint" | "timeoutMs"> {
  readonly serverId: number;
  readonly durability: Durability;
  /** The source's global variables. */
  readonly variables: Readonly<Record<string, string>> | undefined;
  /** Up to here, each transaction is a batch of its own. */
  readonly isolateUpTo: Place | undefined;
  readonly decided: Decided | undefined;
}

/** Its log must have a file. */
export interface Attempt extends AttemptTerms, FeedLogs, Pick<FeedSettings, "plugins"> {
  notify(notice: AttemptNotice): void;
}

export type AttemptError = ChainError | LogError | FeedError;

/** What lasts from one file to the next. */
interface OpenChain {
  readonly chain: Chain;
  readonly state: FeedState;
  readonly emptiedXa: EmptiedXa;
}

/** The least time between syncs. A feed's syncs queue on the same disk as those that acknowledgements wait for. */
const COMMIT_INTERVAL_MS = { behind: 250, level: 10 };
const STEP_NOTICE_MS = 1000;

const findStart = Effect.fnUntraced(function* (attempt: Attempt): Effect.fn.Return<Position, AttemptError> {
  const { mirror, log } = attempt;
  const end = log.end() as Mark;
  let seen = mirror.end();
  let point = yield* resumePoint(mirror, log, end);
  if (point === "not yet") yield* Effect.logInfo(`${log.label} is ahead of the mirror, and waits for it`);
  while (point === "not yet") {
    yield* Effect.delay(mirror.changed(seen), COMMIT_INTERVAL_MS.behind);
    seen = mirror.end();
    point = yield* resumePoint(mirror, log, end);
  }
  if (point === "next file") return yield* startFile(attempt, mirror.file(end.file.number + 1) as LogFile);
  yield* checkName(attempt.name, point.file);
  return point;
});

const openChain = Effect.fnUntraced(function* (
  { name, plugins, timeoutMs, variables, mirror, notify }: Attempt,
  state: FeedState,
  file: LogFile,
): Effect.fn.Return<OpenChain, AttemptError, Scope.Scope> {
  const { flavour, serverVersion: version } = (yield* mirror.head(file)).format;
  const lowerCaseTableNames = Number(variables?.lower_case_table_names ?? 0);
  const decide = yield* makeChain({
    plugins,
    context: { feed: name, flavour, version, lowerCaseTableNames, binlogFormat: variables?.binlog_format },
    timeoutMs,
    stored: state.stored,
    owners: state.owners,
    report: (stage, notes) => notify({ kind: "reported", stage, notes }),
  });
  let toldAt = 0;
  const chain: Chain = (batch) => {
    if (performance.now() - toldAt > STEP_NOTICE_MS) {
      toldAt = performance.now();
      notify({ kind: "stepped" });
    }
    return decide(batch);
  };
  return { chain, state, emptiedXa: emptiedXaIn(state.stored) };
});

const transcoderFor = Effect.fnUntraced(function* (
  { mirror, log: { writer }, plugins, isolateUpTo, decided }: Attempt,
  { chain, state, emptiedXa }: OpenChain,
  file: LogFile,
): Effect.fn.Return<Transcoder<LogError>, LogError> {
  return makeTranscoder({
    file: file.name,
    format: (yield* mirror.head(file)).format,
    chain,
    storage: {
      append: writer.append,
      patch: writer.patch,
      remember: state.remember,
      reread: (offset) => Effect.map(chunkAt(mirror, { file, offset }), ({ bytes }) => bytes),
    },
    passesUnknownEvents: plugins.length === 0,
    feedOffset: writer.offset(),
    emptiedXa,
    skips: file.timeline.inherited && ((gtid: Gtid, offset: number): boolean => isRepeat({ file, offset }, gtid)),
    isolateUpTo: isolateUpTo?.fileNumber === file.number ? isolateUpTo.offset : undefined,
    decided: decided?.fileNumber === file.number ? decided : undefined,
  });
});

/** Returns only where the source's version changes, as the plugins must then be made anew. */
export const follow = Effect.fnUntraced(function* (
  attempt: Attempt,
): Effect.fn.Return<void, AttemptError, Scope.Scope> {
  const { mirror, log, durability, notify } = attempt;
  const tell = (kind: "started" | "reached", { file, offset }: Position, level: boolean): void =>
    notify({ kind, fileNumber: file.number, offset, level });
  const versionOf = (file: LogFile): Effect.Effect<string, LogError> =>
    Effect.map(mirror.head(file), ({ format }) => format.serverVersion);

  yield* log.writer.rollback;
  const reader = yield* mirror.reader(log.label);
  reader.keepFrom((log.end() as Mark).file.number);
  const start = yield* findStart(attempt);
  const state = yield* openState(log, attempt);
  yield* recordChain(attempt, log.end() as Mark, start);
  tell("started", start, false);
  const version = yield* versionOf(start.file);
  const open = yield* openChain(attempt, state, start.file);
  // Whatever ends the attempt, the whole transactions before it are served. A failure here shows at the next one.
  yield* Effect.addFinalizer(() => Effect.ignore(Effect.andThen(log.writer.commit, log.writer.rollback)));

  let transcode = yield* transcoderFor(attempt, open, start.file);
  let committedAt = performance.now();
  const commit = (position: Position, level: boolean): Effect.Effect<void, LogError> =>
    Effect.map(log.writer.commit, () => {
      committedAt = performance.now();
      tell("reached", position, level);
    });

  /** Says whether to go on. */
  const take = Effect.fnUntraced(function* (step: ReadStep): Effect.fn.Return<boolean, AttemptError> {
    if (step._tag === "NextFile") {
      yield* endFile(attempt, step.end, step.file);
      tell("reached", yield* startFile(attempt, step.file), false);
      transcode = yield* transcoderFor(attempt, open, step.file);
      return (yield* versionOf(step.file)) === version;
    }
    if (step._tag === "CaughtUp") {
      yield* commit(step.position, true);
      // What comes in the meantime makes one batch and one sync.
      yield* Effect.sleep(durability === "fsync" ? COMMIT_INTERVAL_MS.level : 1);
      return true;
    }
    const { file, offset, bytes } = step.chunk;
    yield* transcode(bytes, offset);
    if (performance.now() - committedAt >= COMMIT_INTERVAL_MS.behind) {
      yield* commit({ file, offset: offset + bytes.length }, false);
    }
    return true;
  });
  yield* Stream.runForEachWhile(reader.stream(start, { follow: true }), take);
}, Effect.scoped);

/** One attempt at keeping a feed level with the mirror. All that it starts from is the end of the feed's log. */

import {
  type Chain,
  type ChainError,
  type EmptiedXa,
  encodeFileEnd,
  encodeFileHead,
  makeChain,
  makeTranscoder,
  type Ruling,
  type Storage,
} from "@binrelay/plugins";
import { FIRST_EVENT_OFFSET, type Gtid } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import type { FeedSettings } from "../config/index.ts";
import { type Hold, LogError, type LogFile, type Position, type StoredLog } from "../log/index.ts";
import type { FeedEnvironment, FeedError } from "./environment.ts";
import { checkName, feedFileName, resumePoint } from "./positions.ts";
import { carryEmptiedXa, loadEmptiedXa } from "./xa-record.ts";

/** A transaction in the mirror. File names repeat across timelines; numbers do not. */
export interface Place {
  readonly fileNumber: number;
  readonly offset: number;
}

export interface Attempt {
  readonly environment: FeedEnvironment;
  readonly settings: FeedSettings;
  readonly log: StoredLog;
  readonly hold: Hold;
  /** Up to here, each transaction is a batch of its own. */
  readonly isolateUpTo: Place | undefined;
  readonly decided: (Place & { readonly ruling: Ruling }) | undefined;
  /** Told where in the mirror the attempt starts. */
  readonly started: (position: Position) => Effect.Effect<void, LogError>;
  /** Told after each commit how far the mirror has been read, and whether that was all of it. */
  readonly reached: (position: Position, level: boolean) => Effect.Effect<void>;
}

/** An attempt under way. */
interface Run extends Attempt {
  readonly emptiedXa: Effect.Effect<EmptiedXa, LogError>;
}

export type AttemptError = ChainError | LogError | FeedError;

/** The least time between syncs. A feed's syncs queue on the same disk as those that acknowledgements wait for. */
const COMMIT_INTERVAL_MS = { behind: 250, level: 10 };

const startFile = Effect.fnUntraced(function* (
  { environment: { mirror, serverId }, settings, log, hold, emptiedXa }: Run,
  file: LogFile,
): Effect.fn.Return<Position, AttemptError> {
  yield* checkName(settings.name, file);
  const { format, formatEvent, start } = yield* mirror.head(file);
  const head = encodeFileHead({ format, formatEvent, serverId }, start.gtids);
  const last = log.end()?.file;
  const emptied = yield* emptiedXa;
  if (last) yield* carryEmptiedXa(last, emptied);
  yield* log.writer.startFile({ name: feedFileName(settings.name, file), head, firstNumber: file.number });
  hold.moveTo(file.number);
  return { file, offset: FIRST_EVENT_OFFSET };
});

const findStart = Effect.fnUntraced(function* (attempt: Run): Effect.fn.Return<Position, AttemptError> {
  const { log } = attempt;
  const { mirror } = attempt.environment;
  const end = log.end();
  if (!end) {
    yield* mirror.changed(undefined);
    return yield* startFile(attempt, mirror.files()[0] as LogFile);
  }
  let seen = mirror.end();
  let point = yield* resumePoint(mirror, log, end);
  if (point === "not yet") yield* Effect.logInfo(`${log.label} is ahead of the mirror, and waits for it`);
  while (point === "not yet") {
    yield* Effect.delay(mirror.changed(seen), COMMIT_INTERVAL_MS.behind);
    seen = mirror.end();
    point = yield* resumePoint(mirror, log, end);
  }
  if (point === "next file") return yield* startFile(attempt, mirror.file(end.file.number + 1) as LogFile);
  yield* checkName(attempt.settings.name, point.file);
  return point;
});

/** Takes one mirror file from `from` to its end, waiting for it to grow, and gives the file after it. */
const followFile = Effect.fnUntraced(function* (
  attempt: Run,
  chain: Chain,
  from: Position,
): Effect.fn.Return<LogFile, AttemptError> {
  const { mirror, serverId, durability } = attempt.environment;
  const { writer } = attempt.log;
  const { isolateUpTo, decided } = attempt;
  const { file } = from;
  const { inherited } = file.timeline;
  const { format, formatEvent } = yield* mirror.head(file);
  const storage: Storage<LogError> = {
    append: writer.append,
    patch: writer.patch,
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
    chain,
    storage,
    feedOffset: writer.offset(),
    emptiedXa: attempt.emptiedXa,
    skips: inherited && ((gtid: Gtid): boolean => inherited.repeats(gtid)),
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
      yield* transcode(chunk.bytes, offset);
      offset += chunk.bytes.length;
    } else if (next) {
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
    yield* attempt.reached({ file, offset }, level);
    if (!level) continue;
    // What comes in the meantime makes one batch and one sync.
    yield* Effect.sleep(durability === "fsync" ? COMMIT_INTERVAL_MS.level : 1);
    yield* mirror.changed(seen);
  }
});

/** Returns only where the source's version changes, as the plugins must then be made anew. */
export const follow = Effect.fnUntraced(function* (given: Attempt): Effect.fn.Return<void, AttemptError, Scope.Scope> {
  const attempt = { ...given, emptiedXa: yield* Effect.cached(loadEmptiedXa(given.log)) };
  const { settings, log } = attempt;
  const { mirror, profile } = attempt.environment;
  yield* log.writer.rollback;
  let position = yield* findStart(attempt);
  yield* attempt.started(position);
  const { flavour, serverVersion: version } = (yield* mirror.head(position.file)).format;
  const lowerCaseTableNames = Number(profile()?.variables.lower_case_table_names ?? 0);
  const context = { feed: settings.name, flavour, version, lowerCaseTableNames };
  const chain = yield* makeChain(settings.plugins, context, settings.timeoutMs);
  // Whatever ends the attempt, the whole transactions before it are served. A failure here shows at the next one.
  yield* Effect.addFinalizer(() => Effect.ignore(log.writer.commit));
  while ((yield* mirror.head(position.file)).format.serverVersion === version) {
    position = yield* startFile(attempt, yield* followFile(attempt, chain, position));
    yield* attempt.reached(position, false);
  }
}, Effect.scoped);

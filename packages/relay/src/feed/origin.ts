/** Where in the mirror a new feed begins: `feeds.NAME.from`. */

import { ProtocolError } from "@binrelay/protocol";
import { filesBetween, type GtidState, parseFileName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type Log, type LogError, type LogFile, type Mark, withIdleDomains } from "../log/index.ts";
import { type FeedEnvironment, FeedError } from "./environment.ts";
import { watchLevel } from "./level.ts";

/** A relay that was level with its source this recently is taken to be so still. */
const RECENT_MS = 3000;

/** Where the feed would begin as the mirror is now, or why it cannot. `final` if more of the mirror cannot change that. */
interface Search {
  readonly found: Mark | string;
  readonly final: boolean;
}

const startOf = (mirror: Log, file: LogFile): Effect.Effect<Mark, LogError> =>
  Effect.map(mirror.head(file), ({ start }) => start);

const searchFile = Effect.fnUntraced(function* (
  mirror: Log,
  end: Mark,
  name: string,
): Effect.fn.Return<Search, LogError> {
  const file = mirror.files().findLast((each) => each.name === name);
  if (file) return { found: yield* startOf(mirror, file), final: true };
  const found = `the mirror has ${mirror.files()[0]?.name} to ${end.file.name}`;
  return { found, final: (filesBetween(end.file.name, name) ?? 1) < 0 };
});

/** The first point in the file of `from` at which a replica at `position` has to be sent the next transaction. */
const firstNeeded = Effect.fnUntraced(function* (
  mirror: Log,
  from: Mark,
  position: GtidState,
): Effect.fn.Return<Mark, LogError> {
  const { file } = from;
  const { flavour } = yield* mirror.head(file);
  const isPast = Effect.fnUntraced(function* (count: number): Effect.fn.Return<boolean, LogError> {
    const before = yield* mirror.afterTransactions(file, count - 1);
    const after = yield* mirror.afterTransactions(file, count);
    return !before || !after || before.gtids.containsAll(position) || !flavour.hasPassed(position, after.gtids);
  });
  let [low, high] = [0, from.transactions + 1];
  while (!(yield* isPast(high))) [low, high] = [high, high * 2];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (yield* isPast(middle)) high = middle;
    else low = middle;
  }
  return (yield* mirror.afterTransactions(file, low)) as Mark;
});

const searchGtids = Effect.fnUntraced(function* (
  mirror: Log,
  end: Mark,
  text: string,
): Effect.fn.Return<Search, LogError> {
  const { flavour } = yield* mirror.head(end.file);
  let position: GtidState;
  try {
    position = flavour.parseGtids(text);
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return { found: error.message, final: true };
  }
  const { unlogged } = end.file.timeline;
  const held = unlogged ? end.gtids.extendedBy(unlogged) : end.gtids;
  if (!held.containsAll(position)) return { found: `the mirror ends at "${end.gtids.position()}"`, final: false };
  const whole = yield* withIdleDomains(mirror, position);
  const mark = yield* mirror.seek((gtids) => flavour.hasPassed(whole, gtids));
  const found = mark ? yield* firstNeeded(mirror, mark, whole) : "what follows it has been purged, or was never stored";
  return { found, final: true };
});

const search = (mirror: Log, from: string): Effect.Effect<Search, LogError> => {
  const end = mirror.end() as Mark;
  if (from !== "oldest" && from !== "current") {
    return parseFileName(from) ? searchFile(mirror, end, from) : searchGtids(mirror, end, from);
  }
  const file = from === "oldest" ? (mirror.files()[0] as LogFile) : end.file;
  return Effect.map(startOf(mirror, file), (found) => ({ found, final: from === "oldest" }));
};

/** Waits, where it matters, until the mirror has caught up with the source. */
export const findOrigin = Effect.fnUntraced(function* (
  { mirror, source }: FeedEnvironment,
  feed: string,
  from: string,
): Effect.fn.Return<Mark, LogError | FeedError> {
  const since = performance.now();
  let level = from === "current" && source.isStreaming() && source.levelAt() > Math.max(0, since - RECENT_MS);
  yield* mirror.changed(undefined);
  const pollLevel = watchLevel({ mirror, source }, since);
  for (let round = 0; ; round++) {
    const { found, final } = yield* search(mirror, from);
    if (final || level) {
      if (typeof found !== "string") return found;
      const message = `it cannot start from "${from}": ${found}; correct feeds.${feed}.from`;
      return yield* new FeedError({ message, lostPlace: true });
    }
    if (round === 0) yield* Effect.logInfo(`feed ${feed} starts from "${from}" once the mirror has caught up`);
    level = yield* pollLevel;
  }
});

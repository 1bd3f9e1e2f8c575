/** Takes a reader through a log: from chunk to chunk, from file to file, and at the end, waiting for more. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Cause, Effect, type Scope, Stream } from "effect";
import {
  type Chunk,
  type Extent,
  type Log,
  LogError,
  type LogReader,
  type Position,
  type ReadStep,
  type StreamOptions,
} from "./log.ts";
import type { Waiters } from "./waiters.ts";

type Readable = Pick<Log, "end" | "file" | "size" | "read" | "hold">;

const missing = (message: string): LogError => new LogError({ reason: "missing", message });

/** As `Log.read`, where `from` is known to be short of the end of its file. */
export const chunkAt = (
  log: Pick<Log, "read">,
  from: Position,
  options?: { readonly mayBlock: boolean },
): Effect.Effect<Chunk, LogError> =>
  Effect.flatMap(log.read(from, options), (chunk) =>
    chunk ? Effect.succeed(chunk) : Effect.fail(missing(`${from.file.name} ends before ${from.offset}`)),
  );

export const openReader = Effect.fnUntraced(function* (
  log: Readable,
  waiters: Waiters,
  holder: string,
): Effect.fn.Return<LogReader, never, Scope.Scope> {
  const hold = yield* log.hold(holder);

  const start = Effect.fnUntraced(function* <A extends Extent, E>(
    from: Position,
    load: (position: Position) => Effect.Effect<A, E>,
    { follow, idleMs, wakeInRounds = false }: StreamOptions,
  ): Effect.fn.Return<Effect.Effect<[ReadStep<A>], E | LogError | Cause.Done>, never, Scope.Scope> {
    type Pull = Effect.Effect<[ReadStep<A>], E | LogError | Cause.Done>;
    const wait = yield* waiters.join(idleMs, wakeInRounds);
    let { file, offset } = from;

    const readOn = (): Pull => {
      const end = log.end();
      if (end === undefined || file.number >= end.file.number) {
        const size = file.number === end?.file.number ? end.offset : 0;
        if (offset < size) return readEvents(size);
        return follow ? caughtUp() : Cause.done();
      }
      return Effect.flatMap(log.size(file), (size) => (offset < size ? readEvents(Infinity) : nextFile()));
    };

    /** `logEnd` is where the log ended in this file before the load began. */
    const readEvents = (logEnd: number): Pull =>
      Effect.map(load({ file, offset }), (chunk): [ReadStep<A>] => {
        offset += chunk.length;
        const isLevel = offset >= logEnd || (chunk.reachedEnd === true && logEnd !== Infinity);
        next = follow && isLevel ? caughtUp : readOn;
        return [{ _tag: "Events", chunk }];
      });

    const caughtUp = (): Pull => {
      const position = { file, offset };
      const end = log.end();
      if (end !== undefined && end.file.number > file.number) return readOn();
      // A reader that starts beyond the end, as a feed does whose mirror lost its tail, waits for any growth.
      const seen = end?.file.number === file.number && end.offset > offset ? position : end;
      next = (): Pull => Effect.flatMap(wait(seen), readOn);
      return Effect.succeed([{ _tag: "CaughtUp", position }]);
    };

    const nextFile = (): Pull => {
      const following = log.file(file.number + 1);
      if (following === undefined) return Effect.fail(missing(`the file after ${file.name} is missing`));
      const end = { file, offset };
      [file, offset, next] = [following, FIRST_EVENT_OFFSET, enterFile];
      return Effect.succeed([{ _tag: "NextFile", end, file }]);
    };

    const enterFile = (): Pull => {
      hold.moveTo(file.number);
      return readOn();
    };

    /** What the next pull does. */
    let next = enterFile;
    return Effect.suspend(() => next());
  });

  const streamWith: LogReader["streamWith"] = (from, load, options) =>
    Stream.unwrap(Effect.map(start(from, load, options), (pull) => Stream.fromPull(Effect.succeed(pull))));

  return {
    keepFrom: hold.moveTo,
    stream: (from, options) => streamWith(from, (position) => chunkAt(log, position), options),
    streamWith,
  };
});

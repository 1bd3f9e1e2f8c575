/** The files of a relay's stored history that can hold what `inspect` was asked for. */

import { FIRST_EVENT_OFFSET, MAGIC } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, LogError, LogFile } from "../../log/index.ts";
import { findPoint } from "../../recovery/index.ts";
import { gtidChoice, secondsOf } from "../selectors.ts";

export interface InspectedFile {
  readonly name: string;
  chunks(signal: AbortSignal): AsyncIterable<Buffer>;
}

async function* chunksOf(log: Log, file: LogFile, signal: AbortSignal): AsyncGenerator<Buffer> {
  yield MAGIC;
  for (let offset = FIRST_EVENT_OFFSET; ; ) {
    const chunk = await Effect.runPromise(log.read({ file, offset }), { signal });
    if (chunk === undefined) return;
    offset += chunk.length;
    yield chunk.bytes;
  }
}

/** Each is named as `export --from` takes it. */
export const storedFiles = Effect.fnUntraced(function* (
  log: Log,
  { gtids, startTime }: { readonly gtids: ReadonlyArray<string>; readonly startTime: string | undefined },
): Effect.fn.Return<ReadonlyArray<InspectedFile>, LogError> {
  const chosen = gtids.map((text) => gtidChoice("gtid", text));
  const byGtid = chosen.length > 0 ? yield* log.seek((state) => !chosen.some(({ anyIn }) => anyIn(state))) : undefined;
  const byTime =
    startTime === undefined
      ? undefined
      : yield* Effect.catchTag(
          findPoint(log, secondsOf("start-time", startTime)),
          "RecoveryError",
          () => Effect.undefined,
        );
  const first = Math.max(byGtid?.file.number ?? 0, byTime?.mark.file.number ?? 0);
  const lastChosen =
    chosen.length > 0 ? yield* log.seek((state) => !chosen.every(({ allIn }) => allIn(state))) : undefined;
  const hasTimelines = log.timelines().length > 1;
  return log
    .files()
    .filter(({ number }) => number >= first && number <= (lastChosen?.file.number ?? Infinity))
    .map((file) => ({
      name: hasTimelines ? `${file.timeline.number}/${file.name}` : file.name,
      chunks: (signal) => chunksOf(log, file, signal),
    }));
});

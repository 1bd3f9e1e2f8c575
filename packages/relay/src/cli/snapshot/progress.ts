/** Shows on standard error how far a snapshot has been read: one line that is rewritten, or a line now and then. */

import { Effect } from "effect";
import { formatCount, formatSeconds, plural } from "../../admin/index.ts";
import type { Reporter } from "../../snapshot/index.ts";
import { oneLine } from "../output.ts";

const EVERY_MS = { terminal: 200, file: 5000 };
const CLEAR_LINE = "\r\u001b[K";

export interface Progress extends Reporter {
  /** Makes room for a line on standard output. */
  readonly clear: Effect.Effect<void>;
}

const describeProgress = (table: string, done: number, expected: number, seconds: number): string => {
  const rate = done / Math.max(seconds, 0.001);
  const total = expected > done ? `${formatCount(done)} of about ${plural(expected, "row")}` : plural(done, "row");
  const left =
    expected > done ? `about ${formatSeconds(Math.ceil((expected - done) / rate))} left` : "time left unknown";
  return `${total}, ${formatCount(rate)} rows/s, ${left}: ${table}`;
};

export const makeProgress = (): Progress => {
  const { stderr } = process;
  const erase = stderr.isTTY ? CLEAR_LINE : "";
  const say = (text: string): Effect.Effect<void> => Effect.sync(() => void stderr.write(`${erase}${oneLine(text)}\n`));
  let previousAt = performance.now();
  let startedAt: number | undefined;
  let shownAt = Number.NEGATIVE_INFINITY;
  return {
    warn: (text) => say(`warning: ${text}`),
    step: (text) =>
      Effect.suspend(() => {
        previousAt = performance.now();
        return say(text);
      }),
    clear: Effect.sync(() => void stderr.write(erase)),
    rows: (table, done, expected) =>
      Effect.suspend(() => {
        const now = performance.now();
        startedAt ??= previousAt;
        if (now - shownAt < (stderr.isTTY ? EVERY_MS.terminal : EVERY_MS.file)) return Effect.void;
        shownAt = now;
        const line = describeProgress(table, done, expected, (now - startedAt) / 1000);
        if (!stderr.isTTY) return say(line);
        return Effect.sync(() => void stderr.write(erase + oneLine(line).slice(0, (stderr.columns || 80) - 1)));
      }),
  };
};

/** Asks the relay above how recently it had all of the database server's binlog. Its heartbeats cannot show that. */

import { Effect } from "effect";
import { fileIdOf, type Log, type LogError, type Mark } from "../log/index.ts";
import type { Row } from "../net/index.ts";
import { hex } from "./relay-query.ts";

const ANSWER_TIMEOUT_MS = 2000;

/** A time, on `performance.now()`'s clock, when the server had no more than a mirror that ends at `end`; else 0. */
export const askLevelAbove = Effect.fnUntraced(
  function* (
    ask: (sql: string) => Effect.Effect<ReadonlyArray<Row> | undefined>,
    mirror: Log,
    end: Mark,
  ): Effect.fn.Return<number, LogError> {
    const fileId = fileIdOf((yield* mirror.head(end.file)).formatEvent);
    const askedAt = performance.now();
    const rows = yield* ask(`SELECT BINRELAY_LEVEL_AGE(${hex(end.file.name)}, ${fileId}, ${end.offset})`);
    const ageMs = Number(rows?.[0]?.[0] ?? Number.NaN);
    return ageMs >= 0 ? Math.max(0, askedAt - ageMs) : 0;
  },
  Effect.timeoutOrElse({ duration: ANSWER_TIMEOUT_MS, orElse: () => Effect.succeed(0) }),
  Effect.orElseSucceed(() => 0),
);

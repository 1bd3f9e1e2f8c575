/** SHOW BINLOG EVENTS. */

import { eventLength, eventLogPos, eventServerId } from "@binrelay/protocol/binlog";
import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { Log, Position } from "../../../log/index.ts";
import { type Context, type Failure, listedFiles, servedLog } from "../context.ts";
import { type SqlError, sqlError } from "../errors.ts";
import { MAX_RESULT_ROWS, MAX_RESULT_SIZE } from "../limits.ts";
import type { Limit, ShowEvents } from "../parser/index.ts";
import { describeEvent, type EventDescription } from "./event-info.ts";
import { integer, table, text } from "./table.ts";

interface ShownEvent extends EventDescription {
  readonly file: string;
  readonly offset: number;
  readonly serverId: number;
  readonly logPos: number;
}

const failed = (cause: string): SqlError =>
  sqlError("commandFailed", `Error when executing command SHOW BINLOG EVENTS: ${cause}`);

const readEvents = Effect.fnUntraced(function* (
  log: Log,
  start: Position,
  limit: Limit,
): Effect.fn.Return<ShownEvent[], Failure> {
  const { file } = start;
  const events: ShownEvent[] = [];
  let [toSkip, size, offset] = [limit.offset, 0, start.offset];
  // A file that grows faster than it is read would otherwise keep the statement going.
  const end = yield* log.size(file);
  while (events.length < limit.count && offset < end) {
    const chunk = yield* log.read({ file, offset });
    if (chunk === undefined) break;
    const { bytes, head } = chunk;
    for (let at = 0; at < bytes.length && events.length < limit.count; at += eventLength(bytes, at)) {
      if (toSkip-- > 0) continue;
      const event = bytes.subarray(at, at + eventLength(bytes, at));
      const description = describeEvent(event, head);
      const header = { serverId: eventServerId(event), logPos: eventLogPos(event) };
      events.push({ ...description, ...header, file: file.name, offset: offset + at });
      size += description.info.length;
      if (events.length > MAX_RESULT_ROWS || size > MAX_RESULT_SIZE) {
        const limits = `${MAX_RESULT_ROWS} rows and ${MAX_RESULT_SIZE} characters`;
        return yield* sqlError("tooBig", `A result may have at most ${limits}; narrow it with FROM and LIMIT`);
      }
    }
    offset += bytes.length;
    yield* Effect.yieldNow;
  }
  return events;
});

export const showEvents = Effect.fnUntraced(
  function* (context: Context, statement: ShowEvents): Effect.fn.Return<ResultSet, Failure> {
    const { log } = yield* servedLog(context);
    const file = listedFiles(log).find(({ name }) => name === (statement.file ?? name));
    if (file === undefined && statement.file !== undefined) return yield* failed("Could not find target log");
    const start = file && (yield* log.markAt({ file, offset: statement.from }));
    return table(start ? yield* readEvents(log, start, statement.limit) : [], {
      Log_name: text((event) => event.file),
      Pos: integer(({ offset }) => offset),
      Event_type: text(({ type }) => type),
      Server_id: integer(({ serverId }) => serverId),
      End_log_pos: integer(({ logPos }) => logPos),
      Info: text(({ info }) => info),
    });
  },
  Effect.catchTag("LogError", (error) => Effect.fail(error.reason === "position" ? failed(error.message) : error)),
);

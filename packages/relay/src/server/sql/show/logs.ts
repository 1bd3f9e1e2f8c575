/** SHOW BINARY LOGS and SHOW MASTER STATUS. */

import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import { withUnlogged } from "../../unlogged.ts";
import { type Context, type Failure, listedFiles, servedLog } from "../context.ts";
import { integer, table, text } from "./table.ts";

/** The MySQL release that added the column. */
const ENCRYPTED_SINCE = 80_014;

export const showLogs = Effect.fnUntraced(function* (context: Context): Effect.fn.Return<ResultSet, Failure> {
  const { log } = yield* servedLog(context);
  const sized = yield* Effect.forEach(listedFiles(log), (file) =>
    log.size(file).pipe(
      Effect.map((size) => [{ name: file.name, size }]),
      // Purged since it was listed.
      Effect.catchIf(
        (error) => error.reason === "missing",
        () => Effect.succeed([]),
      ),
    ),
  );
  const hasEncrypted = context.flavour === "mysql" && (context.dialect.version ?? 0) >= ENCRYPTED_SINCE;
  return table(sized.flat(), {
    Log_name: text(({ name }) => name),
    File_size: integer(({ size }) => size),
    Encrypted: hasEncrypted ? text(() => "No") : undefined,
  });
});

export const showLogStatus = (context: Context): Effect.Effect<ResultSet, Failure> =>
  Effect.map(servedLog(context), (served) => {
    const end = context.at ?? served.log.end();
    return table(end ? [end] : [], {
      File: text(({ file }) => file.name),
      Position: integer(({ offset }) => offset),
      Binlog_Do_DB: text(() => ""),
      Binlog_Ignore_DB: text(() => ""),
      Executed_Gtid_Set:
        context.flavour === "mysql" ? text(({ gtids }) => withUnlogged(served, gtids).position()) : undefined,
    });
  });

// @ts-check
/**
 * Appends a JSON line to a file for each changed row and each statement, and changes nothing.
 * The file is FEED-audit.jsonl in the working directory, unless `file` names another.
 * After a crash or a failure some lines come again; a line's `transaction` and `number` tell the repeats.
 */

import { open } from "node:fs/promises";
import { analyze, Effect, feedPlugin, PluginError, Schema } from "binrelay/plugin";

/** @import { Change, RowImage, Transaction } from "binrelay/plugin" */

/** @type {(image: RowImage | undefined) => object | undefined} */
const values = (image) =>
  image &&
  Object.fromEntries(
    image
      .filter((cell) => cell !== undefined)
      .map(({ column, value }) => [
        column.name ?? `@${column.index + 1}`,
        Buffer.isBuffer(value) ? `0x${value.toString("hex")}` : (value?.toString() ?? null),
      ]),
  );

/** @type {<A>(work: () => Promise<A>) => Effect.Effect<A, PluginError>} */
const attempt = (work) =>
  Effect.tryPromise({ try: work, catch: (cause) => new PluginError({ message: String(cause), cause }) });

export default feedPlugin({
  name: "audit",
  options: Schema.Struct({
    file: Schema.optional(Schema.String),
    level: Schema.optional(Schema.Literals(["brief", "full"])),
  }),
  make: Effect.fnUntraced(function* ({ file, level = "brief" }, context) {
    const trail = yield* Effect.acquireRelease(
      attempt(() => open(file ?? `${context.feed}-audit.jsonl`, "a", 0o600)),
      (handle) => Effect.promise(() => handle.close()),
    );

    /** @type {(change: Change) => object[]} */
    const entries = (change) => {
      if (change.kind === "table") return [];
      if (change.kind === "statement") {
        const analysis = analyze(change, context);
        if (analysis.kind === "unknown") return [{ operation: "unknown" }];
        // An account statement may hold a password.
        const sql = level === "full" && analysis.kind !== "account" ? change.sql.toString() : undefined;
        return [{ operation: analysis.verb.toLowerCase(), database: change.database, sql }];
      }
      const { operation, table } = change;
      const entry = { operation, database: table.database, table: table.name };
      return change
        .rows()
        .map(({ before, after }) =>
          level === "full" ? { ...entry, before: values(before), after: values(after) } : entry,
        );
    };

    /** @type {Transaction | undefined} */
    let current;
    let number = 0;
    /** @type {(change: Change) => string[]} */
    const lines = (change) => {
      if (change.transaction !== current) number = 0;
      current = change.transaction;
      const { gtid, position, timestamp } = current;
      const transaction = gtid ?? `${position.file}:${position.offset}`;
      const time = new Date(timestamp * 1000).toISOString();
      return entries(change).map((entry) => `${JSON.stringify({ transaction, number: ++number, time, ...entry })}\n`);
    };

    return {
      // The trail is on disk before the feed moves on, so it can repeat but never miss.
      transform: (changes) =>
        attempt(async () => {
          await trail.appendFile(changes.flatMap(lines).join(""));
          await trail.datasync();
          return changes;
        }),
    };
  }),
});

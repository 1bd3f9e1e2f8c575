/** Runs one feed plugin over changes that a test describes. */

import { Effect, Logger, Schema } from "effect";
import type { Change, Decision, FeedContext, FeedPlugin, StatementChange, TableChange } from "../../api/index.ts";

const transaction = (decision?: Decision) => ({
  gtid: "0-1-7",
  timestamp: 0,
  position: { file: "bin.000001", offset: 4 },
  decision,
});

type StatementFields = Partial<Pick<StatementChange, "database" | "collation" | "sqlMode" | "updatedDatabases">> & {
  decision?: Decision;
};

/** Its default database is `shop`, unless `fields` name another. */
export const statement = (sql: string | Buffer, fields: StatementFields = {}): StatementChange => ({
  kind: "statement",
  transaction: transaction(fields.decision),
  sql: Buffer.from(sql),
  database: "shop",
  collation: 45,
  sqlMode: 0n,
  updatedDatabases: undefined,
  ...fields,
  withSql: (text) => statement(text, fields),
  withDatabase: (database) => statement(sql, { ...fields, database }),
  withUpdatedDatabases: (updatedDatabases) => statement(sql, { ...fields, updatedDatabases }),
});

export const table = (database: string, name: string): TableChange => ({
  kind: "table",
  transaction: transaction(),
  database,
  name,
  withName: table,
  definition() {
    throw new Error("a plugin that goes by names must not decode the table");
  },
});

export function runPlugin<Options>(
  plugin: FeedPlugin<Options>,
  options: unknown,
  change: Change,
  context: Partial<FeedContext> = {},
) {
  const warnings: string[] = [];
  const outcome = plugin
    .make(Schema.decodeUnknownSync(plugin.options)(options), {
      feed: "test",
      flavour: "mariadb",
      version: "10.11.6-MariaDB-log",
      lowerCaseTableNames: 0,
      ...context,
    })
    .pipe(
      Effect.flatMap((hooks) => hooks.transform([change])),
      Effect.map(([kept]) => ({ kept, text: kept?.kind === "statement" ? kept.sql.toString() : "(dropped)" })),
      Effect.catchTag("Halt", ({ reason }) => Effect.succeed({ kept: undefined, text: `(halted) ${reason}` })),
      Effect.scoped,
      Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])),
      Effect.runSync,
    );
  return { ...outcome, warnings };
}

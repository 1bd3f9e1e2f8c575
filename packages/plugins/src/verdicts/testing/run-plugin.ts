/** Runs one feed plugin over changes that a test describes. */

import { Effect, Logger, Schema } from "effect";
import type {
  Change,
  Decision,
  FeedContext,
  FeedPlugin,
  PluginContext,
  StatementChange,
  TableChange,
} from "../../api/index.ts";
import { feedPlugin } from "../../api/index.ts";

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
export const statement = (
  sql: string | Buffer,
  fields: StatementFields = {},
  source?: StatementChange,
): StatementChange => ({
  kind: "statement",
  transaction: transaction(fields.decision),
  sql: Buffer.from(sql),
  database: "shop",
  collation: 45,
  sqlMode: 0n,
  updatedDatabases: undefined,
  ...fields,
  get source() {
    return source ?? this;
  },
  withSql(text) {
    return statement(text, fields, this.source);
  },
  withDatabase(database) {
    return statement(sql, { ...fields, database }, this.source);
  },
  withUpdatedDatabases(updatedDatabases) {
    return statement(sql, { ...fields, updatedDatabases }, this.source);
  },
});

type TableFields = Partial<Pick<TableChange, "source" | "definition">> & { cause?: string; decision?: Decision };

export const table = (database: string, name: string, fields: TableFields = {}): TableChange => ({
  kind: "table",
  transaction: transaction(fields.decision),
  database,
  name,
  source: fields.source ?? { database, name },
  cause: () => (fields.cause === undefined ? undefined : Buffer.from(fields.cause)),
  withName: (...renamed) => table(...renamed, { source: { database, name }, ...fields }),
  definition() {
    if (!fields.definition) throw new Error("a plugin that goes by names must not decode the table");
    return fields.definition();
  },
});

/** The context that the API gives a plugin which is made outside a relay. */
function standaloneContext(base: FeedContext, state: FeedPlugin<unknown>["state"]) {
  const contexts: Array<PluginContext<unknown>> = [];
  const make = (_: unknown, context: PluginContext<unknown>) => {
    contexts.push(context);
    return Effect.never;
  };
  feedPlugin({ name: "context", options: Schema.Unknown, state, make }).make({}, base);
  return contexts[0] as PluginContext<unknown>;
}

/** A plugin that keeps its state from one change to the next. With the `state` of another, it carries on from that. */
function startPlugin<Options>(
  plugin: FeedPlugin<Options>,
  options: unknown,
  given: Partial<PluginContext<unknown>> = {},
) {
  let notes: ReadonlyArray<string> = [];
  const base = { feed: "test", flavour: "mariadb", version: "10.11.6-MariaDB-log", lowerCaseTableNames: 0 } as const;
  const context = {
    ...standaloneContext(base, plugin.state),
    report(lines: ReadonlyArray<string>) {
      notes = lines;
    },
    ...given,
  };
  const warnings: string[] = [];
  const logged = Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))]));
  const hooks = Effect.runSync(
    logged(Effect.scoped(plugin.make(Schema.decodeUnknownSync(plugin.options)(options), context))),
  );
  const run = (change: Change) => {
    const outcome = hooks.transform([change]).pipe(
      Effect.map(([kept]) => ({
        kept,
        text: kept?.kind === "statement" ? kept.sql.toString() : "(dropped)",
        decisions: undefined,
      })),
      Effect.catchTag("Halt", ({ reason, decisions }) =>
        Effect.succeed({ kept: undefined, text: `(halted) ${reason}`, decisions }),
      ),
      logged,
      Effect.runSync,
    );
    return { ...outcome, warnings: warnings.splice(0) };
  };
  const miss = (change: StatementChange) => Effect.runSync(logged(hooks.missed?.(change) ?? Effect.void));
  return { run, miss, state: context.state, notes: () => notes };
}

export const runPlugin = <Options>(
  plugin: FeedPlugin<Options>,
  options: unknown,
  change: Change,
  context: Partial<PluginContext<unknown>> = {},
) => startPlugin(plugin, options, context).run(change);

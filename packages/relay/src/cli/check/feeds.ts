/** Lets the feeds' plugins judge their options against the source's tables. */

import type { CheckedSource, CheckedTable } from "@binrelay/plugins/api";
import { Effect, Result } from "effect";
import type { FeedSettings } from "../../config/index.ts";
import { checkChain } from "../../feed/index.ts";
import type { Client, ClientError } from "../../net/index.ts";
import type { Finding } from "./finding.ts";

/** A server lists only the tables on which the account has some privilege, and these two for any. */
const COLUMNS = `SELECT table_schema, table_name, column_name FROM information_schema.columns
  WHERE table_schema NOT IN ('information_schema', 'performance_schema') ORDER BY ordinal_position`;

const listTables = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<CheckedTable[], ClientError> {
  const tables = new Map<string, CheckedTable & { readonly columns: string[] }>();
  for (const row of yield* client.query(COLUMNS)) {
    const [database = "", name = "", column = ""] = row.map(String);
    const key = JSON.stringify([database, name]);
    const table = tables.get(key) ?? { database, name, source: { database, name }, columns: [] };
    table.columns.push(column);
    tables.set(key, table);
  }
  return [...tables.values()];
});

const unchecked = (why: string): Finding => ({
  level: "note",
  topic: "feed",
  message: `the feeds' rules were not compared with the source's tables: ${why}`,
});

/** A list that is too long ends the connection, so this must be its last use. */
export const judgeFeeds = Effect.fnUntraced(function* (
  client: Client,
  feeds: ReadonlyArray<FeedSettings>,
  variables: Readonly<Record<string, string>>,
): Effect.fn.Return<Finding[]> {
  if (!feeds.some(({ plugins }) => plugins.some(({ check }) => check))) return [];
  const listed = yield* Effect.result(listTables(client));
  const source: CheckedSource = {
    flavour: /mariadb/i.test(client.version) ? "mariadb" : "mysql",
    version: client.version,
    lowerCaseTableNames: Number(variables.lower_case_table_names ?? 0),
    binlogFormat: variables.binlog_format,
    tables: Result.isSuccess(listed) && listed.success.length > 0 ? listed.success : undefined,
  };
  const warnings = feeds.flatMap(({ name, plugins }) =>
    checkChain(plugins, source).map(
      ({ plugin, text }): Finding => ({ level: "warning", topic: "feed", message: `${name}: ${plugin}: ${text}` }),
    ),
  );
  if (source.tables) return warnings;
  const why = Result.isFailure(listed)
    ? listed.failure.message
    : "the account may see none; check with one that has SELECT";
  return [...warnings, unchecked(why)];
});

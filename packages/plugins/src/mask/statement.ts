/** The statements that would carry unmasked values to a replica, or leave the rules pointing at the wrong thing. */

import { charsetOfCollation } from "@binrelay/protocol/rows";
import { tokenize } from "@binrelay/protocol/sql";
import { analyze, type FeedContext, type StatementChange } from "../api/index.ts";
import { copyMadeBy } from "../names/index.ts";
import type { Rule } from "./options.ts";

type RulesFor = (database: string, table: string) => ReadonlyArray<Rule>;

/** What ALTER TABLE can drop without moving a column. */
const NOT_A_COLUMN = /^(INDEX|KEY|PRIMARY|FOREIGN|CONSTRAINT|CHECK|PARTITION|DEFAULT)$/;

/** Errs towards yes: FIRST and AFTER count as unquoted names too. */
const mayMoveColumns = ({ sql, sqlMode, collation }: StatementChange, { flavour }: FeedContext): boolean =>
  tokenize(sql, {
    flavour,
    sqlMode,
    charset: collation === undefined ? undefined : charsetOfCollation(collation),
  }).some(
    ({ key }, index, tokens) =>
      key === "FIRST" || key === "AFTER" || (key === "DROP" && !NOT_A_COLUMN.test(tokens[index + 1]?.key ?? "")),
  );

const effectOf = (rules: ReadonlyArray<Rule>): string => JSON.stringify(rules.map((rule) => [rule.column, rule.with]));

/** Why the statement may not pass; undefined if it may. */
export const objectionTo = (change: StatementChange, rulesFor: RulesFor, context: FeedContext): string | undefined => {
  const statement = analyze(change, context);
  if (statement.kind === "unknown")
    return `the statement may touch a masked table, but is not understood: ${statement.reason}`;
  if (statement.kind === "call") return "a stored function may have written to a masked table; set binlog_format=ROW";
  const copy = copyMadeBy(statement);
  if (copy && rulesFor(copy.database, copy.original).length > 0 && rulesFor(copy.database, copy.name).length === 0) {
    const { database, name, original } = copy;
    const what = `${database}.${name} looks like an online schema change's copy of ${database}.${original}`;
    return `${what}; give it and the name that the old table will get the same rules, and reload`;
  }
  const tables = statement.references
    .filter(({ type, role }) => type === "table" && (role === "changes" || role === "reads"))
    .map(({ database, name }) => ({ label: `${database}.${name}`, rules: rulesFor(database, name) }));
  const masked = tables.find(({ rules }) => rules.length > 0);
  if (!masked) return undefined;
  if (statement.kind === "data") {
    return `a statement that touches ${masked.label} cannot be masked; set binlog_format=ROW on the source`;
  }
  if (!/^(ALTER|RENAME)\b/.test(statement.verb)) return undefined;
  // Each entry of a RENAME stands alone.
  const moves = statement.verb.startsWith("RENAME") ? statement.items : [statement];
  for (const { references } of moves) {
    const named = references.filter(({ type, role }) => type === "table" && role === "changes");
    if (new Set(named.map(({ database, name }) => effectOf(rulesFor(database, name)))).size > 1) {
      const labels = named.map(({ database, name }) => `${database}.${name}`).join(" and ");
      return `the statement moves rows between ${labels}, which are masked differently; give both the same rules`;
    }
  }
  const byPosition = masked.rules.some(({ column }) => typeof column === "number");
  return byPosition && statement.verb.startsWith("ALTER") && mayMoveColumns(change, context)
    ? `the statement may move columns of ${masked.label}, which is masked by position; correct the positions, then keep it`
    : undefined;
};

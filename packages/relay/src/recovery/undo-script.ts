/** The script that `undo` prints: one transaction, which commits only if every row was as the binlog left it. */

import { textLiteral } from "./literals.ts";
import type { Reversal } from "./reversal.ts";

export interface Undone {
  readonly name: string;
  readonly time: string;
  readonly statements: ReadonlyArray<Reversal>;
  readonly unreversed: ReadonlyArray<string>;
}

const comment = (text: string): string => `-- ${text.replace(/[\p{C}\u2028\u2029]/gu, "?")}`;

/** SQL has no assertion outside a routine. An invalid sql_mode gives an error that quotes it, up to its first comma. */
const assertion = (test: string, complaint: string): string =>
  `SET sql_mode = IF(${test}, @@sql_mode, ${textLiteral(complaint.replaceAll(",", " "))}), @passed = @passed + 1;`;

const tableChecks = ({ database, table }: Reversal["table"]): ReadonlyArray<string> => {
  const is = (schema: string, name: string): string =>
    `${schema} = ${textLiteral(database)} AND ${name} = ${textLiteral(table)}`;
  const label = `${database}.${table}`;
  return [
    assertion(
      `NOT EXISTS (SELECT 1 FROM information_schema.triggers WHERE ${is("event_object_schema", "event_object_table")})`,
      `${label} has triggers that would fire again`,
    ),
    assertion(
      `EXISTS (SELECT 1 FROM information_schema.tables JOIN information_schema.engines USING (engine) WHERE transactions = 'YES' AND ${is("table_schema", "table_name")})`,
      `${label} is missing or cannot roll back`,
    ),
  ];
};

const cascadeNotice = ({ database, table }: Reversal["table"]): string =>
  `SELECT CONCAT(constraint_schema, '.', table_name, ' may have had changes by a cascade, which are not reversed') AS warning ` +
  `FROM information_schema.referential_constraints WHERE unique_constraint_schema = ${textLiteral(database)} AND referenced_table_name = ${textLiteral(table)} ` +
  "AND (delete_rule IN ('CASCADE', 'SET NULL') OR update_rule IN ('CASCADE', 'SET NULL'));";

/** `transactions` are oldest first. */
export function* undoScript(transactions: ReadonlyArray<Undone>): Generator<string, void> {
  const tables = new Map<string, Reversal["table"]>();
  for (const { statements } of transactions) {
    for (const { table } of statements) tables.set(JSON.stringify([table.database, table.table]), table);
  }
  const checks = [...tables.values()].flatMap(tableChecks);
  let passed = checks.length;

  yield comment(
    "Made by binrelay undo. Foreign keys are off, so that no cascade touches rows which were written since.",
  );
  yield "SET @old_mode = @@sql_mode, @old_zone = @@time_zone, @old_checks = @@foreign_key_checks;";
  yield "SET NAMES utf8mb4, sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00', foreign_key_checks = 0, @passed = 0;";
  yield* checks;
  yield* [...tables.values()].map(cascadeNotice);
  yield "START TRANSACTION;";
  for (const { name, time, statements, unreversed } of transactions.toReversed()) {
    yield comment(`${name}, ${time}`);
    yield* unreversed.map((what) => comment(`NOT REVERSED: ${what}`));
    for (const { table, sql, restored } of statements.toReversed()) {
      // A ROLLBACK at the end is not enough. It spares MyISAM, and after a deadlock each statement commits by itself.
      yield `${sql} @passed = ${passed++} LIMIT 1;`;
      yield assertion(
        restored === undefined ? "ROW_COUNT() = 1" : `ROW_COUNT() = 1 AND ${restored}`,
        `a row of ${table.database}.${table.table} has changed since ${name} or no longer fits its columns`,
      );
    }
  }
  yield comment("A client that goes on after an error gets a ROLLBACK.");
  yield `SET @finish = IF(@passed = ${passed}, 'COMMIT', 'ROLLBACK');`;
  yield "PREPARE finish FROM @finish;";
  yield "EXECUTE finish;";
  yield "SET sql_mode = @old_mode, time_zone = @old_zone, foreign_key_checks = @old_checks;";
}

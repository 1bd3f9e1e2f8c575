/** What `binrelay check` shows a feed plugin of the source, so that it can judge its options before a feed runs. */

import type { TableName } from "./changes.ts";

/** A table or view of the source, under the name that the plugins before this one give it. */
export interface CheckedTable extends TableName {
  readonly source: TableName;
  /** In the table's order. */
  readonly columns: ReadonlyArray<string>;
}

export interface CheckedSource {
  readonly flavour: "mariadb" | "mysql";
  readonly version: string;
  readonly lowerCaseTableNames: number;
  /** `ROW`, `MIXED` or `STATEMENT`. */
  readonly binlogFormat: string | undefined;
  /** Those that reach this plugin, of those that the relay's account may see. Undefined if it may see none. */
  readonly tables: ReadonlyArray<CheckedTable> | undefined;
}

export interface CheckResult {
  /** One line for each thing that the operator should look at. */
  readonly warnings: ReadonlyArray<string>;
  /** For a plugin that drops or renames tables: those that the next plugin gets. */
  readonly tables?: ReadonlyArray<CheckedTable> | undefined;
}

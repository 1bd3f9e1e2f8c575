/** What a feed plugin is told of its feed and the source, and what it can ask of the relay. */

import type { Change, Decision, StatementChange } from "./changes.ts";
import type { PluginState } from "./state.ts";

export interface FeedContext {
  /** The feed's name. */
  readonly feed: string;
  readonly flavour: "mariadb" | "mysql";
  /** The version of the server that wrote the binlog, such as `10.11.6-MariaDB-log`. */
  readonly version: string;
  /** The source's lower_case_table_names: 0 if the case of database and table names matters, else 1 or 2. */
  readonly lowerCaseTableNames: number;
  /** The source's global binlog_format when the plugin was made, if known: `ROW`, `MIXED` or `STATEMENT`. */
  readonly binlogFormat?: string | undefined;
  /** Set where the changes are a snapshot for `seed` or `compare`. What a plugin then stores is not kept. */
  readonly isSnapshot?: boolean | undefined;
}

export interface PluginContext<State = unknown> extends FeedContext {
  /** Empty, and refuses writes, unless the plugin has a `state` Schema. */
  readonly state: PluginState<State>;
  /**
   * The operator's decision, if this plugin halted at this change or a copy of it. For one decision on all the rows that
   * a statement changed in a table, halt at their `table`, and ask about that.
   */
  decision(change: Change): Decision | undefined;
  /**
   * Says that the rows of a CREATE TABLE ... SELECT are to go with this statement, which the plugin drops. The relay
   * sees to it unasked when the operator decided on the drop. Does nothing for other statements.
   */
  dropRowsOf(statement: StatementChange): void;
  /** Replaces the plugin's lines in the feed's status. They must hold no secret and no value of a row. */
  report(notes: ReadonlyArray<string>): void;
}

/** Finds the entries of a select list that gives a table, a view or a derived table the names of its columns. */

import type { Span } from "../statement.ts";
import { words } from "./cursor.ts";
import type { Reader } from "./reader.ts";

const MODIFIERS = words(`ALL DISTINCT DISTINCTROW HIGH_PRIORITY STRAIGHT_JOIN SQL_SMALL_RESULT SQL_BIG_RESULT
  SQL_BUFFER_RESULT SQL_CACHE SQL_NO_CACHE SQL_CALC_FOUND_ROWS`);

/** A table has at most 4,096 columns. */
const MAX_ENTRIES = 4096;

export class SelectList {
  private readonly entries: Span[] = [];
  private start: number;

  /** Starts after SELECT. */
  constructor(
    private readonly reader: Reader,
    ofView: boolean,
  ) {
    reader.skipAll(MODIFIERS);
    this.start = reader.peek().start;
    reader.count();
    reader.details.selectLists.push({ ofView, entries: this.entries });
  }

  /** Ends the entry at the last token taken. If a comma comes next, another entry follows it. */
  endEntry(): void {
    const { reader } = this;
    if (this.entries.length === MAX_ENTRIES) reader.fail(`at most ${MAX_ENTRIES} columns`);
    if (this.start < reader.end) this.entries.push({ start: this.start, end: reader.end });
    this.start = reader.peek(1).start;
  }
}

/** A column without an alias is named after its text. Where that text is edited, an alias keeps the name. */

import {
  derivedColumnName,
  type FeedContext,
  ProtocolError,
  type Span,
  type SqlEdit,
  type StatementChange,
  sqlName,
  syntaxOf,
  type UnderstoodStatement,
} from "../api/index.ts";
import type { Renaming } from "./edits.ts";
import { LONGEST_NAME } from "./options.ts";

/** Servers leave the markers of a versioned comment out of the name. */
const VERSIONED_COMMENT = /\/\*M?!/;
const STAR = 0x2a;

/** Whether any of the sorted offsets lies in the span. */
const holdsAny = ({ start, end }: Span, offsets: ReadonlyArray<number>): boolean => {
  let [low, high] = [0, offsets.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((offsets[middle] as number) < start) low = middle + 1;
    else high = middle;
  }
  return (offsets[low] ?? end) < end;
};

export const keepColumnNames = (
  change: StatementChange,
  { selectLists }: UnderstoodStatement,
  renamed: ReadonlyArray<SqlEdit>,
  context: FeedContext,
): Renaming => {
  const edits: SqlEdit[] = [];
  if (selectLists.length === 0) return { edits, doubt: undefined };
  const doubt =
    "a column is named after text that holds a renamed object, and that name cannot be kept. Run it on the replica by hand with an alias for the column, and --drop it";
  const offsets = renamed.map(({ start }) => start).sort((a, b) => a - b);
  try {
    for (const { entries, ofView } of selectLists) {
      const taken = new Set<string>();
      for (const [position, entry] of entries.entries()) {
        if (!holdsAny(entry, offsets)) continue;
        let name = derivedColumnName(change.sql.subarray(entry.start, entry.end), syntaxOf(change, context));
        if (name === undefined) continue;
        if (VERSIONED_COMMENT.test(name) || taken.has(name.toLowerCase())) return { edits, doubt };
        if (name.length > LONGEST_NAME) {
          if (!ofView) continue;
          // A view names such a column by its position, which a star before it hides.
          if (entries.slice(0, position).some(({ end }) => change.sql[end - 1] === STAR)) return { edits, doubt };
          name = `Name_exp_${position + 1}`;
        }
        taken.add(name.toLowerCase());
        const alias = sqlName(change, name);
        if (!alias) return { edits, doubt };
        const bytes = Buffer.concat([Buffer.from(" AS "), alias]);
        edits.push({ start: entry.end, end: entry.end, bytes });
      }
    }
  } catch (error) {
    if (error instanceof ProtocolError) return { edits, doubt };
    throw error;
  }
  return { edits, doubt: undefined };
};

// @ts-check
/**
 * Keeps one tenant's rows. Tables without the tenant column are shared, and pass whole.
 * The source needs binlog_format=ROW, binlog_row_image=FULL and binlog_row_metadata=FULL.
 */

import { analyze, Effect, feedPlugin, Halt, Schema } from "binrelay/plugin";

/** @import { Change, RowImage, RowsChange } from "binrelay/plugin" */

export default feedPlugin({
  name: "tenant",
  options: Schema.Struct({ column: Schema.String, id: Schema.Union([Schema.String, Schema.Int]) }),
  make: ({ column, id }, context) => {
    /** @type {(change: RowsChange) => ReadonlyArray<Change> | string} */
    const judgeRows = (change) => {
      const { columns } = change.table.definition();
      if (columns.some(({ name }) => name === undefined)) return "set binlog_row_metadata=FULL on the source";
      const index = columns.findIndex(({ name }) => name?.toLowerCase() === column.toLowerCase());
      if (index < 0) return [change];

      const rows = change.rows();
      if (rows.some(({ before, after }) => before?.includes(undefined) || after?.includes(undefined))) {
        return "set binlog_row_image=FULL on the source";
      }
      /** @type {(image: RowImage | undefined) => RowImage | undefined} */
      const ours = (image) => (image?.[index]?.value?.toString() === String(id) ? image : undefined);
      // An update that crosses the line loses one image, which makes it an insert or a delete.
      const trimmed = rows.map(({ before, after }) => ({ before: ours(before), after: ours(after) }));
      return change.withRows(trimmed.filter(({ before, after }) => before || after));
    };

    /**
     * What the feed is to hold for a change, or why that cannot be told.
     * @type {(change: Change) => ReadonlyArray<Change> | string}
     */
    const judge = (change) => {
      if (change.kind === "table") return [change];
      if (change.kind === "rows") return judgeRows(change);
      const { kind } = analyze(change, context);
      return kind === "data" || kind === "call" || kind === "unknown" ? "it may write any tenant's rows" : [change];
    };

    return Effect.succeed({
      transform: Effect.fnUntraced(function* (changes) {
        const kept = [];
        for (const change of changes) {
          const verdict = judge(change);
          const { decision } = change.transaction;
          if (typeof verdict !== "string") kept.push(verdict);
          else if (decision === "keep") kept.push([change]);
          else if (decision !== "drop") return yield* new Halt({ change, reason: verdict });
        }
        return kept.flat();
      }),
    });
  },
});

/** Creates a snapshot's objects and rows in order, wherever they go. */

import { Effect } from "effect";
import { KINDS } from "./definitions.ts";
import type { SnapshotError } from "./errors.ts";
import type { Creation } from "./inventory.ts";
import type { Reporter } from "./progress.ts";
import type { Snapshot } from "./snapshot.ts";
import { dotted, qualified } from "./sql-text.ts";
import { rowsStatement } from "./statements.ts";

/** A server, or a script. */
export interface Destination {
  create(creation: Creation): Effect.Effect<void, SnapshotError>;
  /** May return before the rows are stored. */
  insert(table: string, statement: Buffer): Effect.Effect<void, SnapshotError>;
  /** Returns once all rows are stored. */
  readonly flush: Effect.Effect<void, SnapshotError>;
}

export const estimatedRows = ({ tables }: Pick<Snapshot, "tables">): number =>
  tables.reduce((sum, { source }) => sum + (source.storage?.estimatedRows ?? 0), 0);

/** A chain may give several objects one name, as when it merges shards. The first is made, and all their rows go into it. */
export const distinctCreations = (creations: ReadonlyArray<Creation>): ReadonlyArray<Creation> => {
  const seen = new Set<string>();
  return creations.filter(({ target }) => seen.size < seen.add(`${target.kind} ${qualified(target)}`).size);
};

/** Gives the number of rows that were read. */
export const load = Effect.fnUntraced(function* (
  snapshot: Snapshot,
  destination: Destination,
  reporter: Reporter,
): Effect.fn.Return<number, SnapshotError> {
  const creations = distinctCreations(snapshot.creations);
  const precedesRows = ({ source }: Creation): boolean => KINDS.indexOf(source.kind) <= KINDS.indexOf("table");
  yield* Effect.forEach(creations.filter(precedesRows), destination.create, { discard: true });

  const expected = estimatedRows(snapshot);
  let done = 0;
  for (const table of snapshot.tables) {
    const name = dotted(table.target);
    yield* snapshot.read(table, ({ events, rows }) => {
      done += rows;
      const statement = rowsStatement(events);
      return Effect.andThen(
        statement ? destination.insert(name, statement) : Effect.void,
        reporter.rows(name, done, expected),
      );
    });
  }
  yield* destination.flush;

  yield* Effect.forEach(
    creations.filter((each) => !precedesRows(each)),
    destination.create,
    { discard: true },
  );
  return done;
});

/** Makes sure that the table which is read is the one that was there at the snapshot's point, with the same rows. */

import { Effect } from "effect";
import { readStatus } from "./consistent-read.ts";
import { type Definition, readDefinition, type ServerObject, shapeOf } from "./definitions.ts";
import { SnapshotError } from "./errors.ts";
import { readPrivileges } from "./privileges.ts";
import type { Session } from "./session.ts";
import { dotted, literal, qualified } from "./sql-text.ts";

const SNAPSHOT_ENGINES = ["InnoDB", "ROCKSDB", "TokuDB"];

/** A sequence is exempt: it only moves on, and the binlog sets it to each later state. */
export const lacksSnapshot = ({ kind, storage }: ServerObject): boolean =>
  kind === "table" && !SNAPSHOT_ENGINES.includes(storage?.engine ?? "");

const DDL_COUNTERS = ["Com_alter_table", "Com_rename_table", "Com_truncate", "Com_drop_table"];

/** A table that is dropped, renamed or rebuilt gives one of these to a read that began earlier. */
const CHANGED_CODES = [1049, 1054, 1146, 1412];

const LOOK_EVERY = "250 millis";

const changed = (table: ServerObject, how: string): SnapshotError =>
  new SnapshotError({
    reason: "changed",
    message: `${dotted(table)} ${how} during the snapshot; run this again when it is left alone`,
  });

/**
 * Two tables that swap names keep their definitions, and a consistent read then gives each the other's rows. InnoDB's
 * own ids show that. An account that may not see them has to go by the count of all such statements.
 */
const identityOf = Effect.fnUntraced(function* (
  session: Session,
  { database, name }: ServerObject,
  seesIds: boolean,
): Effect.fn.Return<string, SnapshotError> {
  if (!seesIds) return [...(yield* readStatus(session, "GLOBAL", DDL_COUNTERS)).values()].join();
  const hasDictionary = session.flavour === "mysql" && session.versionNumber >= 80000;
  // InnoDB encodes other characters. A pattern that fits more tables than this one only makes the check stricter.
  const like = (text: string): string => text.replace(/\W+/g, "%").replaceAll("_", "\\_");
  const path = `${like(database)}/${like(name)}`;
  const rows = yield* session.query(
    `SELECT name, table_id FROM information_schema.${hasDictionary ? "innodb_tables" : "innodb_sys_tables"} ` +
      `WHERE name LIKE ${literal(path)} OR name LIKE ${literal(`${path}#%`)} ORDER BY 1`,
  );
  return rows.map((row) => `${row.text(0)}=${row.text(1)}`).join();
});

const checksumOf = (session: Session, table: ServerObject): Effect.Effect<string, SnapshotError> =>
  lacksSnapshot(table)
    ? Effect.map(session.query(`CHECKSUM TABLE ${qualified(table)}`), (rows) => rows[0]?.text(1) ?? "")
    : Effect.succeed("");

/** DDL that waits for the snapshot to finish with a table makes every write to that table wait too. */
const failWhenBlocking = (watcher: Session, table: ServerObject): Effect.Effect<never, SnapshotError> =>
  watcher
    .value(
      "SELECT id FROM information_schema.processlist WHERE state = 'Waiting for table metadata lock' " +
        `AND INSTR(info, ${literal(table.name)}) > 0 AND (db = ${literal(table.database)} OR INSTR(info, ${literal(table.database)}) > 0)`,
    )
    .pipe(
      // An answer must not be left half read when the table is done.
      Effect.uninterruptible,
      Effect.flatMap((id) =>
        id === "" ? Effect.void : Effect.fail(changed(table, `was wanted for DDL by connection ${id}`)),
      ),
      Effect.delay(LOOK_EVERY),
      Effect.forever,
    );

export interface TableGuard {
  /** Runs `read` if the table is as it was, and fails rather than let it see, or hold up, a change. */
  reading(table: Definition, read: Effect.Effect<void, SnapshotError>): Effect.Effect<void, SnapshotError>;
}

/** Call before `session` starts its consistent read. `watcher` is another session on the same server. */
export const guardTables = Effect.fnUntraced(function* (
  session: Session,
  watcher: Session,
  tables: ReadonlyArray<ServerObject>,
): Effect.fn.Return<TableGuard, SnapshotError> {
  const seesIds = (yield* readPrivileges(watcher))("PROCESS");
  const before = new Map<string, { readonly identity: string; readonly checksum: string }>();
  for (const table of tables) {
    before.set(qualified(table), {
      identity: yield* identityOf(watcher, table, seesIds),
      checksum: yield* checksumOf(watcher, table),
    });
  }

  const reading = Effect.fnUntraced(
    function* (table: Definition, read: Effect.Effect<void, SnapshotError>): Effect.fn.Return<void, SnapshotError> {
      const known = before.get(qualified(table));
      const checkRows = Effect.flatMap(checksumOf(session, table), (checksum) =>
        checksum === known?.checksum
          ? Effect.void
          : Effect.fail(changed(table, `is a ${table.storage?.engine} table, and was written to`)),
      );
      yield* session.query("SAVEPOINT unlocked");
      // From here to the rollback, the server lets no DDL at the table.
      yield* session.query(`SELECT 1 FROM ${qualified(table)} LIMIT 0`);
      if (shapeOf(yield* readDefinition(session, table)) !== shapeOf(table))
        return yield* changed(table, "was altered");
      if ((yield* identityOf(watcher, table, seesIds)) !== known?.identity) {
        return yield* changed(
          table,
          seesIds
            ? "was renamed, emptied or rebuilt"
            : "may have been renamed or emptied (the PROCESS privilege would tell)",
        );
      }
      yield* checkRows;
      yield* Effect.raceFirst(read, failWhenBlocking(watcher, table));
      yield* checkRows;
      yield* session.query("ROLLBACK TO SAVEPOINT unlocked");
    },
    (effect, table) =>
      Effect.mapError(effect, (error) =>
        CHANGED_CODES.includes(error.code ?? 0) && error.message.startsWith(session.address)
          ? changed(table, "was dropped or altered")
          : error,
      ),
  );
  return { reading };
});

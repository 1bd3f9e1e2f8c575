/**
 * A list, kept on the target, of what a load has begun to create. It is dropped when the load is complete, so one that
 * is still there shows which objects an interrupted run left behind, and that they may be dropped.
 */

import { Effect } from "effect";
import { KINDS, type Kind, objectClause, type ServerObject } from "./definitions.ts";
import type { SnapshotError } from "./errors.ts";
import type { Session } from "./session.ts";
import { literal } from "./sql-text.ts";

const LIST_DATABASE = "binrelay_seed";
const LIST = `${LIST_DATABASE}.unfinished`;
const NO_SUCH_TABLE = [1049, 1146];

export const readUnfinished = (session: Session): Effect.Effect<ReadonlyArray<ServerObject>, SnapshotError> =>
  session.query(`SELECT kind, db, name FROM ${LIST}`).pipe(
    Effect.map((rows) => rows.map((row) => ({ kind: row.text(0) as Kind, database: row.text(1), name: row.text(2) }))),
    Effect.map((objects) => objects.filter(({ kind }) => KINDS.includes(kind))),
    Effect.catch((error) => (NO_SUCH_TABLE.includes(error.code ?? 0) ? Effect.succeed([]) : Effect.fail(error))),
  );

const ROWS_PER_INSERT = 500;

/** `session` must be one whose writes stay out of the binlog. */
export const noteUnfinished = Effect.fnUntraced(function* (
  session: Session,
  objects: ReadonlyArray<ServerObject>,
): Effect.fn.Return<void, SnapshotError> {
  yield* session.query(`CREATE DATABASE IF NOT EXISTS ${LIST_DATABASE}`);
  yield* session.query(
    `CREATE TABLE IF NOT EXISTS ${LIST} (id INT AUTO_INCREMENT PRIMARY KEY, kind BLOB, db BLOB, name BLOB) ENGINE = InnoDB`,
  );
  const values = objects.map(({ kind, database, name }) => `(${[kind, database, name].map(literal).join(", ")})`);
  for (let at = 0; at < values.length; at += ROWS_PER_INSERT) {
    yield* session.query(
      `INSERT INTO ${LIST} (kind, db, name) VALUES ${values.slice(at, at + ROWS_PER_INSERT).join(", ")}`,
    );
  }
});

export const markFinished = (session: Session): Effect.Effect<unknown, SnapshotError> =>
  session.query(`DROP DATABASE IF EXISTS ${LIST_DATABASE}`);

/** A database stays, since someone may have put other things in it. The next load makes it anew if it is empty. */
export const dropUnfinished = Effect.fnUntraced(function* (session: Session): Effect.fn.Return<void, SnapshotError> {
  for (const object of (yield* readUnfinished(session)).toReversed()) {
    if (object.kind === "database") continue;
    const kind = object.kind.toUpperCase();
    yield* session
      .query(`DROP ${kind} IF EXISTS${objectClause(object).slice(kind.length)}`)
      .pipe(Effect.catch((error) => (NO_SUCH_TABLE.includes(error.code ?? 0) ? Effect.void : Effect.fail(error))));
  }
  yield* markFinished(session);
});

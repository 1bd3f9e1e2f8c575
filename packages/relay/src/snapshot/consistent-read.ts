/** Starts a transaction that sees a server's tables at one exact point of the source's history. */

import { Effect, Schedule } from "effect";
import { refused, SnapshotError } from "./errors.ts";
import { readReplication } from "./replica.ts";
import type { SourcePoint } from "./served-log.ts";
import { type Session, spell } from "./session.ts";
import { literal } from "./sql-text.ts";

/** Where a snapshot is read: on the source, or on one of its replicas. */
export interface Origin {
  readonly session: Session;
  readonly isReplica: boolean;
}

const ER_LOCK_WAIT_TIMEOUT = 1205;
const ER_NEEDS_PRIVILEGE = [1227, 1401];
const ATTEMPTS = { every: "250 millis", times: 120 } as const;

/** An obstacle that passes by itself. */
const busy = (message: string): SnapshotError => new SnapshotError({ reason: "changed", message });

export const startReading = (session: Session): Effect.Effect<unknown, SnapshotError> =>
  Effect.andThen(
    session.query("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ"),
    session.query("START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"),
  );

export const readStatus = (
  session: Session,
  scope: "GLOBAL" | "SESSION",
  names: ReadonlyArray<string>,
): Effect.Effect<Map<string, string>, SnapshotError> =>
  Effect.map(
    session.query(`SHOW ${scope} STATUS WHERE Variable_name IN (${names.map(literal).join(", ")})`),
    (rows) => new Map(rows.map((row) => [row.text(0), row.text(1)])),
  );

const usesGtids = (session: Session): Effect.Effect<boolean, SnapshotError> =>
  Effect.map(session.value("SELECT @@GLOBAL.gtid_mode"), (mode) => mode === "ON");

/** Inside a consistent read MariaDB gives that read's point, and outside one the latest. */
const mariadbPoint = Effect.fnUntraced(function* ({
  session,
  isReplica,
}: Origin): Effect.fn.Return<SourcePoint, SnapshotError> {
  if (isReplica) {
    // A replica writes this table in the same transaction as the rows that it applies.
    const rows = yield* session.query("SELECT domain_id, server_id, seq_no FROM mysql.gtid_slave_pos ORDER BY sub_id");
    const latest = new Map(rows.map((row) => [row.text(0), [0, 1, 2].map((field) => row.text(field)).join("-")]));
    return { gtids: [...latest.values()].join(","), position: undefined };
  }
  const status = yield* readStatus(session, "SESSION", ["Binlog_snapshot_file", "Binlog_snapshot_position"]);
  const position = {
    file: status.get("Binlog_snapshot_file") ?? "",
    offset: Number(status.get("Binlog_snapshot_position")),
  };
  const [row] = yield* session.query(`SELECT BINLOG_GTID_POS(${literal(position.file)}, ${position.offset})`);
  const gtids = row?.bytes(0)?.toString();
  if (gtids === undefined) return yield* refused(`${session.address} gives no binlog position; is its binlog on?`);
  return { gtids, position };
});

const mysqlPoint = Effect.fnUntraced(function* ({
  session,
  isReplica,
}: Origin): Effect.fn.Return<SourcePoint, SnapshotError> {
  const gtids = (yield* usesGtids(session))
    ? (yield* session.value("SELECT @@GLOBAL.gtid_executed")).replaceAll("\n", "")
    : undefined;
  if (isReplica)
    return { gtids, position: gtids === undefined ? (yield* readReplication(session))?.applied : undefined };
  const [row] = yield* session.query(spell(session, "SHOW MASTER STATUS"));
  if (row === undefined) return yield* refused(`${session.address} gives no binlog position; is its binlog on?`);
  return { gtids, position: { file: row.text(0), offset: Number(row.text(1)) } };
});

/** Where the server is now. */
export const currentPoint = (origin: Origin): Effect.Effect<SourcePoint, SnapshotError> =>
  (origin.session.flavour === "mariadb" ? mariadbPoint : mysqlPoint)(origin);

/** The read lock waits for running statements, and every write then waits behind it. */
const awaitNoLongStatement = Effect.fnUntraced(function* (session: Session): Effect.fn.Return<void, SnapshotError> {
  const id = yield* session.value(
    "SELECT id FROM information_schema.processlist WHERE command IN ('Query', 'Execute') AND time >= 2 " +
      "AND info IS NOT NULL AND user <> 'system user' AND info NOT LIKE 'SELECT %WAIT%'",
  );
  if (id !== "")
    return yield* busy(
      `connection ${id} on ${session.address} runs a long statement, behind which a lock would hold up writes`,
    );
});

/** MySQL ties no position to a consistent read, so commits must pause while both are taken. */
const startPaused = Effect.fnUntraced(function* (
  origin: Origin,
  watcher: Session,
): Effect.fn.Return<SourcePoint, SnapshotError> {
  const { session, isReplica } = origin;
  const start = Effect.andThen(startReading(session), mysqlPoint(origin));
  // Without GTIDs, a replica records its position apart from its commits, so a lock would not make the two agree.
  if (isReplica && !(yield* usesGtids(session))) {
    if (!(yield* readReplication(session))?.applying) return yield* start;
    const applier = (verb: string): Effect.Effect<unknown, SnapshotError> =>
      watcher.query(spell(watcher, `${verb} SLAVE SQL_THREAD`));
    return yield* Effect.acquireUseRelease(
      applier("STOP"),
      () => start,
      () => Effect.asVoid(applier("START")),
    );
  }
  yield* awaitNoLongStatement(session);
  yield* session.query("SET SESSION lock_wait_timeout = 1");
  yield* session
    .query("FLUSH TABLES WITH READ LOCK")
    .pipe(
      Effect.mapError((error) =>
        error.code === ER_LOCK_WAIT_TIMEOUT
          ? busy(`${session.address} is too busy to give a read lock within 1 s`)
          : error,
      ),
    );
  const point = yield* start;
  yield* session.query("UNLOCK TABLES");
  yield* session.query("SET SESSION lock_wait_timeout = DEFAULT");
  return point;
});

const xaCounters = (session: Session): Effect.Effect<string, SnapshotError> =>
  Effect.map(readStatus(session, "GLOBAL", ["Com_xa_commit", "Com_xa_rollback"]), (counts) =>
    [...counts.values()].join(),
  );

/** A prepared XA transaction has its rows before the point in the binlog, and not yet in the tables. */
const hasPreparedXa = Effect.fnUntraced(function* (session: Session): Effect.fn.Return<boolean, SnapshotError> {
  const prepared = yield* Effect.result(session.query("XA RECOVER"));
  if (prepared._tag === "Success") return prepared.success.length > 0;
  if (!ER_NEEDS_PRIVILEGE.includes(prepared.failure.code ?? 0)) return yield* prepared.failure;
  if ((yield* readStatus(session, "GLOBAL", ["Com_xa_prepare"])).get("Com_xa_prepare") === "0") return false;
  return yield* refused(
    `${session.address} runs XA transactions, so the account there needs: GRANT XA_RECOVER_ADMIN ON *.*`,
  );
});

/** Leaves `origin.session` inside the read. `watcher` is another session on the same server. */
export const startConsistentRead = (origin: Origin, watcher: Session): Effect.Effect<SourcePoint, SnapshotError> =>
  Effect.gen(function* () {
    const { session } = origin;
    yield* session.query("ROLLBACK");
    const before = yield* xaCounters(watcher);
    const point = yield* session.flavour === "mariadb"
      ? Effect.andThen(startReading(session), mariadbPoint(origin))
      : startPaused(origin, watcher);
    if ((yield* hasPreparedXa(watcher)) || before !== (yield* xaCounters(watcher))) {
      return yield* busy(`${session.address} has a prepared XA transaction; commit it or roll it back`);
    }
    return point;
  }).pipe(
    Effect.retry({
      while: ({ reason }) => reason === "changed",
      schedule: Schedule.spaced(ATTEMPTS.every),
      times: ATTEMPTS.times,
    }),
  );

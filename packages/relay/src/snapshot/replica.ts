/** Reads and steers a server's replication. Only its default connection is used. */

import { flavourOf } from "@binrelay/protocol/binlog";
import { Clock, Effect } from "effect";
import { refused, SnapshotError } from "./errors.ts";
import type { FilePosition, ServedLog, SourcePoint } from "./served-log.ts";
import { type Session, spell } from "./session.ts";
import { literal } from "./sql-text.ts";

export interface Replication {
  readonly source: { readonly host: string; readonly port: number; readonly user: string };
  readonly receiving: boolean;
  readonly applying: boolean;
  /** Why a thread has stopped, if it did so by itself. */
  readonly error: string | undefined;
  /** Why it is still connecting, if it is. */
  readonly obstacle: string;
  readonly byGtid: boolean;
  /** In the files of the log that it reads. */
  readonly applied: FilePosition;
  readonly ignoredTables: ReadonlyArray<string>;
  /** Whether it has any of the server's own replication filters. */
  readonly isFiltered: boolean;
}

const FILTERS = ["do_db", "ignore_db", "do_table", "ignore_table", "wild_do_table", "wild_ignore_table", "rewrite_db"];

/** Undefined for a server that is not a replica. */
export const readReplication = (session: Session): Effect.Effect<Replication | undefined, SnapshotError> =>
  Effect.map(session.query(spell(session, "SHOW SLAVE STATUS")), (rows) => {
    const row = rows.find((each) => each.text("channel_name") === "");
    if (row === undefined || row.text("master_host") === "") return undefined;
    const [receiving, applying] = [row.text("slave_io_running") !== "No", row.text("slave_sql_running") === "Yes"];
    return {
      source: { host: row.text("master_host"), port: Number(row.text("master_port")), user: row.text("master_user") },
      receiving,
      applying,
      error: (!applying && row.text("last_sql_error")) || (!receiving && row.text("last_io_error")) || undefined,
      obstacle: row.text("last_io_error"),
      byGtid: session.flavour === "mariadb" ? row.text("using_gtid") !== "No" : row.text("auto_position") === "1",
      applied: { file: row.text("relay_master_log_file"), offset: Number(row.text("exec_master_log_pos")) },
      ignoredTables: row.text("replicate_ignore_table").split(",").filter(Boolean),
      isFiltered: FILTERS.some((filter) => row.text(`replicate_${filter}`) !== ""),
    };
  });

const appliedGtids = (session: Session): Effect.Effect<string, SnapshotError> =>
  session.value(`SELECT @@GLOBAL.${session.flavour === "mariadb" ? "gtid_slave_pos" : "gtid_executed"}`);

/** Where a replica is to get to, in its own terms. */
export type Goal = { readonly gtids: string } | FilePosition;

export const goalFor = (
  log: ServedLog,
  { byGtid }: Pick<Replication, "byGtid">,
  { gtids, position }: SourcePoint,
): Effect.Effect<Goal, SnapshotError> => {
  if (byGtid && gtids !== undefined) return Effect.succeed({ gtids });
  if (!byGtid && position !== undefined) return log.translate(position);
  const way = byGtid ? "GTID" : "position";
  return Effect.fail(
    refused(`the replica follows by ${way}, and the snapshot has none; give the source itself as --from`),
  );
};

const describeGoal = (goal: Goal): string => ("gtids" in goal ? `"${goal.gtids}"` : `${goal.file}:${goal.offset}`);

/** Negative while the replica is short of the goal, and positive once it is past it. */
const compareWithGoal = Effect.fnUntraced(function* (
  session: Session,
  { applied }: Replication,
  goal: Goal,
): Effect.fn.Return<{ readonly order: number; readonly at: string }, SnapshotError> {
  if (!("gtids" in goal)) {
    const order = applied.file.localeCompare(goal.file, "en", { numeric: true }) || applied.offset - goal.offset;
    return { order, at: describeGoal(applied) };
  }
  const at = yield* appliedGtids(session);
  if (session.flavour === "mysql") {
    const { parseGtids } = flavourOf("mysql");
    const wanted = parseGtids(goal.gtids);
    // A server's own GTIDs, such as those of its accounts, say nothing about how far it has followed.
    const followed = at.split(/,\s*/).filter((part) => goal.gtids.includes(part.split(":")[0] as string));
    return {
      order: parseGtids(at).containsAll(wanted) ? Number(!wanted.containsAll(parseGtids(followed.join(",")))) : -1,
      at,
    };
  }
  const sequences = (position: string): Map<string | undefined, bigint> =>
    new Map(
      position
        .split(",")
        .filter(Boolean)
        .map((gtid) => [gtid.split("-")[0], BigInt(gtid.split("-")[2] ?? 0)]),
    );
  const has = sequences(at);
  const leads = [...sequences(goal.gtids)].map(([domain, sequence]) => (has.get(domain) ?? -1n) - sequence);
  return { order: leads.some((lead) => lead < 0n) ? -1 : Number(leads.some((lead) => lead > 0n)), at };
});

const POLL_MS = 50;
/** Long enough for a large transaction. */
const STALL_SECONDS = 600;
/** A replica that cannot reach the relay says so at once, and keeps trying. */
const CONNECT_SECONDS = 20;

const replicaFault = (session: Session, what: string): SnapshotError =>
  new SnapshotError({ reason: "replica", message: `the replica ${session.address} ${what}` });

/** Waits until the replica has applied all up to `goal`. Says whether it has gone past. */
export const awaitGoal = Effect.fnUntraced(function* (
  session: Session,
  goal: Goal,
): Effect.fn.Return<{ readonly overshot: boolean }, SnapshotError> {
  let moved = { at: "", time: yield* Clock.currentTimeMillis };
  for (;;) {
    const replication = yield* readReplication(session);
    if (replication === undefined) return yield* replicaFault(session, "no longer has a source");
    const { order, at } = yield* compareWithGoal(session, replication, goal);
    if (order >= 0) return { overshot: order > 0 };
    if (replication.error) return yield* replicaFault(session, `has stopped: ${replication.error}`);
    const now = yield* Clock.currentTimeMillis;
    if (at !== moved.at) moved = { at, time: now };
    const limit = replication.obstacle || !replication.applying ? CONNECT_SECONDS : STALL_SECONDS;
    if (now - moved.time > limit * 1000) {
      return yield* replicaFault(
        session,
        `has not moved towards ${describeGoal(goal)} in ${limit} s. ${replication.obstacle}`.trim(),
      );
    }
    yield* Effect.sleep(POLL_MS);
  }
});

/** Waits until the replica has connected, which one that is in step from the start may not have done yet. */
export const awaitConnection = Effect.fnUntraced(function* (session: Session): Effect.fn.Return<void, SnapshotError> {
  for (let waited = 0; ; waited += POLL_MS) {
    const [row] = yield* session.query(spell(session, "SHOW SLAVE STATUS"));
    const error = row?.text("last_io_error") || row?.text("last_sql_error");
    if (row?.text("slave_io_running") === "Yes" && row.text("master_log_file") !== "" && !error) return;
    if (row?.text("slave_io_running") === "No" || waited > CONNECT_SECONDS * 1000) {
      return yield* replicaFault(
        session,
        `has its data, but does not follow the relay: ${error || "it is not connected"}`,
      );
    }
    yield* Effect.sleep(POLL_MS);
  }
});

export const stopReplica = (session: Session): Effect.Effect<unknown, SnapshotError> =>
  session.query(spell(session, "STOP SLAVE"));

/** Takes a stopped replica exactly to `goal`, and leaves it stopped there. */
export const runUntil = Effect.fnUntraced(function* (
  session: Session,
  goal: Goal,
): Effect.fn.Return<void, SnapshotError> {
  const before = yield* readReplication(session);
  if (before === undefined || (yield* compareWithGoal(session, before, goal)).order < 0) {
    const until =
      "gtids" in goal
        ? `${session.flavour === "mariadb" ? "master_gtid_pos" : "SQL_AFTER_GTIDS"} = ${literal(goal.gtids)}`
        : `${spell(session, "MASTER_LOG_FILE")} = ${literal(goal.file)}, ${spell(session, "MASTER_LOG_POS")} = ${goal.offset}`;
    yield* session.query(`${spell(session, "START SLAVE UNTIL")} ${until}`);
    yield* awaitGoal(session, goal);
    yield* stopReplica(session);
  }
  if ((yield* awaitGoal(session, goal)).overshot) {
    return yield* replicaFault(
      session,
      `is past the snapshot's ${describeGoal(goal)}; give a --from that is not behind it`,
    );
  }
});

/** Starts the threads that were running in `before`, without any UNTIL. */
export const resumeReplica = Effect.fnUntraced(function* (
  session: Session,
  { receiving, applying }: Pick<Replication, "receiving" | "applying">,
): Effect.fn.Return<void, SnapshotError> {
  yield* stopReplica(session);
  const threads = receiving === applying ? "" : receiving ? " IO_THREAD" : " SQL_THREAD";
  if (receiving || applying) yield* session.query(spell(session, `START SLAVE${threads}`));
});

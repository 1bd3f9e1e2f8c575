/** Pointing a real replica at something, and judging what it made of it. */

import { eventually, Hopeless } from "./eventually.ts";
import { HOST } from "./ports.ts";
import type { Position, Server } from "./server.ts";
import { mysqlAtLeast } from "./software/index.ts";
import { type Endpoint, type Login, REPL, type Row } from "./sql.ts";

export interface ReplicateOptions extends Partial<Login> {
  /** Start at this file and offset. Without it the replica goes by GTID, from what it has already applied. */
  readonly position?: Position;
  /** More CHANGE MASTER options, such as `{ MASTER_SSL: 1 }`. An undefined value leaves the server's default. */
  readonly options?: Record<string, string | number | undefined>;
}

/** The start of a new server's binlog. */
export const FIRST_POSITION: Position = { file: "bin.000001", offset: 4 };

export async function replicateFrom(replica: Server, source: Endpoint, how: ReplicateOptions = {}): Promise<void> {
  const { position, user = REPL.user, password = REPL.password } = how;
  const mode =
    replica.flavour === "mariadb"
      ? `MASTER_USE_GTID=${position ? "no" : "slave_pos"}`
      : `MASTER_AUTO_POSITION=${position ? 0 : 1}`;
  const options = Object.entries({
    MASTER_HOST: HOST,
    MASTER_PORT: source.port,
    MASTER_USER: user,
    MASTER_PASSWORD: password,
    MASTER_SSL: 0,
    GET_MASTER_PUBLIC_KEY: mysqlAtLeast(replica.kind, "8") ? 1 : undefined,
    MASTER_CONNECT_RETRY: 1,
    MASTER_HEARTBEAT_PERIOD: 0.5,
    MASTER_LOG_FILE: position?.file,
    MASTER_LOG_POS: position?.offset,
    ...how.options,
  }).filter(([, value]) => value !== undefined);

  await replica.sql("STOP SLAVE");
  // On its own, because MySQL refuses a position while auto-position is still on.
  await replica.sql(`CHANGE MASTER TO ${mode}`);
  await replica.sql(
    `CHANGE MASTER TO ${options.map(([name]) => `${name}=?`).join(", ")}`,
    options.map(([, value]) => value),
  );
  await replica.sql("START SLAVE");
}

/** SHOW SLAVE STATUS. */
export async function replicaStatus(replica: Server): Promise<Row> {
  const [status] = await replica.sql("SHOW SLAVE STATUS");
  if (!status) throw new Error("The server is not a replica");
  return status;
}

/** How far the replica has applied, in the offsets of the log it reads. */
export async function appliedPosition(replica: Server): Promise<Position> {
  const status = await replicaStatus(replica);
  return { file: String(status.Relay_Master_Log_File), offset: Number(status.Exec_Master_Log_Pos) };
}

/**
 * Waits until the replica has applied all that `primary` has now, and fails at once if the replica stops on an error.
 * It compares GTIDs, so it works through a feed too; only where there are none does it compare positions.
 */
export async function caughtUp(replica: Server, primary: Server, timeoutMs?: number): Promise<void> {
  const gtids = replica.flavour === primary.flavour ? await primary.gtids() : "";
  const { file, offset } = await primary.position();
  const byGtid =
    replica.flavour === "mariadb" ? "MASTER_GTID_WAIT(?, 0) = 0" : "GTID_SUBSET(?, @@global.gtid_executed)";

  await eventually(async () => {
    const arrived = gtids
      ? await replica.value(`SELECT ${byGtid}`, [gtids])
      : await replica.value("SELECT MASTER_POS_WAIT(?, ?, 1) >= 0", [file, offset]);
    if (arrived) return;
    const status = await replicaStatus(replica);
    const errors = `${status.Last_IO_Error} ${status.Last_SQL_Error}`.trim();
    if (status.Last_SQL_Errno || (status.Last_IO_Errno && status.Slave_IO_Running === "No")) {
      throw new Hopeless(`The replica stopped with error ${status.Last_SQL_Errno || status.Last_IO_Errno}: ${errors}`);
    }
    const at = `${status.Relay_Master_Log_File}:${status.Exec_Master_Log_Pos}`;
    throw new Error(
      `The replica is at ${at} (${await replica.gtids()}), short of ${file}:${offset} (${gtids}) ${errors}`,
    );
  }, timeoutMs);
}

/** CHECKSUM TABLE of every table outside the system's own, or of one database, keyed by `database.table`. */
export async function checksums(server: Server, database?: string): Promise<Record<string, string>> {
  const tables = await server.sql(
    `SELECT table_schema AS db, table_name AS name FROM information_schema.tables
     WHERE table_type = 'BASE TABLE' AND table_schema NOT IN ('mysql', 'sys', 'performance_schema')`,
  );
  const sums: Record<string, string> = {};
  for (const { db, name } of tables) {
    if (database !== undefined && db !== database) continue;
    const quoted = [db, name].map((part) => `\`${String(part).replaceAll("`", "``")}\``).join(".");
    const [row] = await server.sql(`CHECKSUM TABLE ${quoted}`);
    sums[`${db}.${name}`] = String(row?.Checksum);
  }
  return sums;
}

/** MariaDB logs a checkpoint up to a second after a rotation. Until then, its position can move without a write. */
export async function checkpointed(server: Server): Promise<void> {
  if (server.flavour === "mysql") return;
  const { file } = await server.position();
  await eventually(async () => (await server.sql("SHOW BINLOG EVENTS IN ?", [file])).some(({ Info }) => Info === file));
}

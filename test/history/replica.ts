/** A replica in a history. Its server outlives the history, and is seeded again by SQL. */

import { type Endpoint, replicateFrom, type Server } from "../harness/index.ts";
import { type Dump, loadRows, type Rows, rowsOf } from "./ledger.ts";

export type Mode = "gtid" | "position";

export interface Sighting {
  readonly rows: Rows;
  /** Why it has stopped for good. A replica that is still trying to connect has no error. */
  readonly error: string | undefined;
  readonly connected: boolean;
  /** How far it has applied, as `file:offset`. */
  readonly at: string;
  /** Whether it has applied all that it was sent. */
  readonly idle: boolean;
}

export class Replica {
  /** The mode in use. While the source has no GTIDs, it is `position` whatever is wanted. */
  mode: Mode;
  /** Why the operator has left it stopped, until it is seeded again. */
  abandoned: string | undefined;

  constructor(
    readonly name: string,
    readonly server: Server,
    readonly wanted: Mode,
    private readonly login: { user?: string; password?: string } = {},
  ) {
    this.mode = wanted;
  }

  async detach() {
    await this.server.sql("STOP SLAVE; RESET SLAVE ALL");
  }

  async seed(dump: Dump, source: Endpoint, mode: Mode) {
    const { server } = this;
    await this.detach();
    await loadRows(server, dump.rows);
    await server.sql("RESET MASTER");
    if (server.flavour === "mariadb") await server.sql("SET GLOBAL gtid_slave_pos = ?", [dump.gtids]);
    else if (dump.gtids !== "") await server.sql("SET GLOBAL gtid_purged = ?", [dump.gtids]);
    this.mode = mode;
    this.abandoned = undefined;
    await replicateFrom(server, source, { ...this.login, position: mode === "position" ? dump.position : undefined });
  }

  async useGtids(source: Endpoint) {
    this.mode = "gtid";
    await replicateFrom(this.server, source, this.login);
  }

  async stop() {
    await this.server.sql("STOP SLAVE");
  }

  async start() {
    if (this.abandoned === undefined) await this.server.sql("START SLAVE");
  }

  async abandon(why: string) {
    this.abandoned = why;
    await this.stop();
  }

  /** Points it at a promoted standby, where a file and position mean nothing. It is left stopped. */
  async moveTo({ port }: Endpoint) {
    if (this.mode === "position") return this.abandon("its position is on a source that is gone");
    await this.server.sql("STOP SLAVE; CHANGE MASTER TO MASTER_PORT = ?", [port]);
  }

  async describeLink() {
    const [status = {}] = await this.server.sql("SHOW SLAVE STATUS");
    const states = ["Slave_IO_Running", "Slave_IO_State", "Last_IO_Error", "Slave_SQL_Running_State"];
    return `${states.map((name) => status[name]).join("; ")}\n${this.server.log().split("\n").slice(-8).join("\n")}`;
  }

  /** The status is read first, so the rows are at least those that it accounts for. */
  async look(): Promise<Sighting> {
    const [status = {}] = await this.server.sql("SHOW SLAVE STATUS");
    const at = `${status.Relay_Master_Log_File}:${status.Exec_Master_Log_Pos}`;
    const idle = /has read all relay log/i.test(String(status.Slave_SQL_Running_State));
    const ioError = status.Last_IO_Errno && status.Slave_IO_Running === "No" && idle && status.Last_IO_Error;
    const error = this.abandoned ?? (status.Last_SQL_Errno ? status.Last_SQL_Error : ioError);
    return {
      rows: await rowsOf(this.server),
      error: error ? String(error) : undefined,
      connected: status.Slave_IO_Running === "Yes",
      at,
      idle,
    };
  }
}

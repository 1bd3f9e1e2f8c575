/** The server that takes the writes of a history, with the settings that its operator keeps across restarts. */

import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { eventually, type Kind, type Server, startServer, tempDir, traits } from "../harness/index.ts";
import { commit, createLedger } from "./ledger.ts";

export interface Settings {
  serverId: number;
  binlogName: string;
  checksum: boolean;
  semisync: boolean;
  /** Always true on MariaDB. */
  gtids: boolean;
  logsUpdates: boolean;
}

/** Short, because commits are also made while the relay is away. One that times out is not counted as acknowledged. */
const SEMISYNC_TIMEOUT_MS = 500;

export const onOff = (on: boolean) => (on ? "ON" : "OFF");

function flags(kind: Kind, settings: Settings, binlogDir: string) {
  const { flavour, semisync } = traits(kind);
  return [
    `--server-id=${settings.serverId}`,
    `--binlog-checksum=${settings.checksum ? "CRC32" : "NONE"}`,
    `--log-slave-updates=${onOff(settings.logsUpdates)}`,
    "--skip-slave-start",
    `--log-bin=${join(binlogDir, settings.binlogName)}`,
    flavour === "mysql" ? `--gtid-mode=${onOff(settings.gtids)}` : "--loose-slave-connections-needed-for-purge=0",
    ...(semisync
      ? [
          `--rpl-semi-sync-master-enabled=${onOff(settings.semisync)}`,
          "--rpl-semi-sync-master-wait-point=AFTER_SYNC",
          `--rpl-semi-sync-master-timeout=${SEMISYNC_TIMEOUT_MS}`,
        ]
      : []),
  ];
}

export class Source {
  private constructor(
    readonly server: Server,
    readonly settings: Settings,
    private readonly binlogDir: string,
  ) {}

  static async start(kind: Kind, settings: Settings) {
    const binlogDir = tempDir();
    const server = await startServer(kind, flags(kind, settings, binlogDir));
    await createLedger(server);
    return new Source(server, settings, binlogDir);
  }

  async restart(kind = this.server.kind) {
    await this.server.restart(flags(kind, this.settings, this.binlogDir), { kind });
  }

  private async acknowledgedCommits() {
    const [row] = await this.server.sql("SHOW GLOBAL STATUS LIKE 'Rpl_semi_sync_%_yes_tx'");
    return Number(row?.Value);
  }

  /** Gives whether the commit was acknowledged. The relay is the only semi-sync replica. */
  async commit(id: number, domain: number) {
    if (this.server.flavour === "mariadb") {
      // A session keeps the server id that it began with.
      await this.server.sql("SET gtid_domain_id = ?, server_id = ?", [domain, this.settings.serverId]);
    }
    const before = this.settings.semisync ? await this.acknowledgedCommits() : undefined;
    await commit(this.server, id);
    return before !== undefined && (await this.acknowledgedCommits()) > before;
  }

  async oldestFile() {
    return String(await this.server.value("SHOW BINARY LOGS"));
  }

  /** Everything that decides where its GTIDs go on from. */
  async gtidState() {
    const { server } = this;
    return server.flavour === "mariadb" ? String(await server.value("SELECT @@gtid_binlog_state")) : server.gtids();
  }

  async dropReplicas() {
    const dumps = await this.server.sql("SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog%'");
    // A dump may have ended since it was listed.
    for (const dump of dumps) await this.server.sql("KILL ?", Object.values(dump)).catch(() => {});
  }

  /** RESET MASTER, after which it counts `gtids` as executed. */
  async reset(gtids = "") {
    const { server } = this;
    const variable = server.flavour === "mariadb" ? "gtid_binlog_state" : "gtid_purged";
    const statements = gtids === "" ? "RESET MASTER" : `RESET MASTER; SET GLOBAL ${variable} = '${gtids}'`;
    await eventually(() =>
      server.sql(statements).catch(async (error) => {
        // Newer MariaDB refuses while a replica reads the binlog.
        await this.dropReplicas();
        throw error;
      }),
    );
  }

  /** Copies its files as a snapshot of the disk would, and gives a function that restarts it from the copy. */
  backUp() {
    const copies = [this.server.dataDir, this.binlogDir].map((folder) => ({ folder, copy: tempDir() }));
    this.server.signal("SIGSTOP");
    for (const { folder, copy } of copies) cpSync(folder, copy, { recursive: true });
    this.server.signal("SIGCONT");
    return async () => {
      await this.server.kill();
      for (const { folder, copy } of copies) {
        rmSync(folder, { recursive: true });
        cpSync(copy, folder, { recursive: true });
      }
      await this.restart();
    };
  }
}

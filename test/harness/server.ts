/** A throwaway MariaDB or MySQL server with a binlog, fit to be a primary or a replica. */

import { mkdirSync } from "node:fs";
import { cp } from "node:fs/promises";
import { join } from "node:path";
import { own, tempDir } from "./cleanup.ts";
import { eventually, Hopeless } from "./eventually.ts";
import { freePort, HOST } from "./ports.ts";
import { type Child, spawn } from "./process.ts";
import { distributions, type Kind } from "./software/index.ts";
import { connect, type Endpoint, open, type Queryable, queryable, type Session, sourceUrl } from "./sql.ts";
import { serverCommand, template } from "./template.ts";

export interface Position {
  readonly file: string;
  readonly offset: number;
}

/** `sql` and `value` run as root, on one connection that lasts until the server stops. */
export interface Server extends Endpoint, Queryable {
  readonly kind: Kind;
  readonly flavour: "mariadb" | "mysql";
  /** For `--source`, with the replication account. */
  readonly url: string;
  readonly serverId: number;
  readonly socket: string;
  readonly dataDir: string;
  /** Holds bin.000001 and so on, and bin.index. */
  readonly binlogDir: string;
  /** Another connection as root. */
  session(): Promise<Session>;
  /** The end of its binlog. */
  position(): Promise<Position>;
  /** The GTIDs in its binlog; empty for MySQL with GTIDs off. */
  gtids(): Promise<string>;
  /** The error log since the last start. */
  log(): string;
  signal(signal: NodeJS.Signals): void;
  /** A clean shutdown. */
  stop(): Promise<void>;
  /** kill -9. */
  kill(): Promise<void>;
  /** Starts it on the same port and files, after a clean shutdown if it still runs. `args` replace the first ones. */
  restart(args?: readonly string[]): Promise<void>;
}

const ROOT = { user: "root", password: "", multipleStatements: true };

const SETTINGS = [
  `--bind-address=${HOST}`,
  "--skip-name-resolve",
  "--binlog-format=ROW",
  "--log-slave-updates",
  "--relay-log=relay",
  "--max-allowed-packet=256M",
  "--character-set-server=utf8mb4",
  "--collation-server=utf8mb4_general_ci",
  // Commits survive kill -9, though not a power cut.
  "--innodb-flush-log-at-trx-commit=2",
  "--sync-binlog=0",
];

const FLAVOUR_SETTINGS = { mariadb: [], mysql: ["--gtid-mode=ON", "--enforce-gtid-consistency=ON"] };

/** `args` are mysqld's own, and override the harness's. */
export async function startServer(kind: Kind, args: readonly string[] = []): Promise<Server> {
  const distribution = await distributions[kind]();
  const { flavour } = distribution;
  const home = tempDir();
  const dataDir = join(home, "data");
  const binlogDir = join(home, "binlog");
  const socket = join(home, "socket");
  const port = await freePort();
  mkdirSync(binlogDir);
  await cp(await template(distribution), dataDir, { recursive: true });

  const command = [
    ...serverCommand(distribution, dataDir, home),
    ...SETTINGS,
    ...FLAVOUR_SETTINGS[flavour],
    `--port=${port}`,
    `--server-id=${port}`,
    `--socket=${socket}`,
    `--log-bin=${binlogDir}/bin`,
  ];

  // A server that a test restarts still belongs to the suite that started it.
  let child: Child | undefined;
  let root: Session;
  own({
    release: () => {
      root?.connection.destroy();
      child?.signal("SIGKILL");
    },
  });

  async function restart(extra = args): Promise<void> {
    await child?.stop();
    const started = spawn([...command, ...extra]);
    child = started;
    root = await eventually(() => {
      if (!started.running()) throw new Hopeless(`${kind} did not start:\n${started.output()}`);
      return open({ port }, ROOT);
    });
  }
  await restart();

  const { sql, value } = queryable((text, values) => root.sql(text, values));
  return {
    kind,
    flavour,
    port,
    url: sourceUrl({ port }),
    serverId: Number(await value("SELECT @@server_id")),
    socket,
    dataDir,
    binlogDir,
    sql,
    value,
    session: () => connect({ port }, ROOT),
    restart,
    async position() {
      const [status] = await sql("SHOW MASTER STATUS");
      return { file: String(status?.File), offset: Number(status?.Position) };
    },
    gtids: async () =>
      String(await value(flavour === "mariadb" ? "SELECT @@gtid_binlog_pos" : "SELECT @@global.gtid_executed")),
    log: () => child?.output() ?? "",
    signal: (signal) => child?.signal(signal),
    stop: async () => void (await child?.stop()),
    kill: async () => void (await child?.stop("SIGKILL")),
  };
}

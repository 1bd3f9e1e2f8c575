/** A throwaway MariaDB or MySQL server with a binlog, fit to be a primary or a replica. */

import { mkdirSync } from "node:fs";
import { cp } from "node:fs/promises";
import { join } from "node:path";
import { own, tempDir } from "./cleanup.ts";
import { eventually, Hopeless } from "./eventually.ts";
import { freePort, HOST } from "./ports.ts";
import { type Child, spawn } from "./process.ts";
import { distributions, type Kind, mysqlAtLeast, traits } from "./software/index.ts";
import { spelled, translating, withNewSemisyncNames } from "./spelling.ts";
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
  /**
   * Starts it on the same port and files, after a clean shutdown if it still runs. `args` replace the first ones for
   * this start, and `changes` last.
   */
  restart(args?: readonly string[], changes?: ServerOptions & { readonly kind?: Kind }): Promise<void>;
}

export interface ServerOptions {
  /** Added to the server's environment. */
  readonly env?: NodeJS.ProcessEnv;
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

const FLAVOUR_SETTINGS = {
  mariadb: [],
  // MySQL 8.4 gives up after ten attempts to reconnect, which the tests make a second apart.
  mysql: ["--gtid-mode=ON", "--enforce-gtid-consistency=ON", "--loose-master-retry-count=86400"],
};

/** MariaDB has semi-sync built in. MySQL gets the newest plugins it has, unless the test says which to load. */
function semisyncPlugins(kind: Kind, args: readonly string[]): string[] {
  const { flavour, semisync } = traits(kind);
  if (flavour === "mariadb" || !semisync || args.some((arg) => /^--plugin-load/.test(arg))) return [];
  return mysqlAtLeast(kind, "8.0.26") ? ["source", "replica"] : ["master", "slave"];
}

/** `args` are mysqld's own, and override the harness's. */
export async function startServer(
  firstKind: Kind,
  args: readonly string[] = [],
  options: ServerOptions = {},
): Promise<Server> {
  let kind = firstKind;
  let { env } = options;
  const distribution = await distributions[kind]();
  const { flavour } = distribution;
  const home = tempDir();
  const dataDir = join(home, "data");
  const binlogDir = join(home, "binlog");
  const socket = join(home, "socket");
  const port = await freePort();
  mkdirSync(binlogDir);
  await cp(await template(distribution, args), dataDir, { recursive: true });

  const settings = [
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

  let plugins: string[] = [];
  const spell = (text: string): string => spelled(kind, plugins.includes("source") ? withNewSemisyncNames(text) : text);

  async function stop(): Promise<void> {
    // MySQL gives an idle connection two seconds to leave.
    root?.connection.destroy();
    await child?.stop();
  }

  async function restart(extra = args, changes: Parameters<Server["restart"]>[1] = {}): Promise<void> {
    await stop();
    kind = changes.kind ?? kind;
    env = changes.env ?? env;
    plugins = semisyncPlugins(kind, extra);
    const flags = [...settings, ...plugins.map((role) => `--plugin-load-add=semisync_${role}.so`), ...extra];
    const started = spawn([...serverCommand(await distributions[kind](), dataDir, home), ...flags.map(spell)], { env });
    child = started;
    root = await eventually(() => {
      if (!started.running()) throw new Hopeless(`${kind} did not start:\n${started.output()}`);
      return open({ port }, ROOT);
    });
    // MariaDB's clients cannot make the RSA exchange of a first login, so that one is made for them.
    if (mysqlAtLeast(kind, "8"))
      await open({ port }).then(
        ({ connection }) => connection.end(),
        () => {},
      );
  }
  await restart();

  const { sql, value } = queryable(translating((text, values) => root.sql(text, values), spell));
  return {
    get kind() {
      return kind;
    },
    flavour,
    port,
    url: sourceUrl({ port }),
    serverId: Number(await value("SELECT @@server_id")),
    socket,
    dataDir,
    binlogDir,
    sql,
    value,
    async session() {
      const session = await connect({ port }, ROOT);
      return { ...session, ...queryable(translating(session.sql, spell)) };
    },
    restart,
    async position() {
      const [status] = await sql("SHOW MASTER STATUS");
      return { file: String(status?.File), offset: Number(status?.Position) };
    },
    gtids: async () =>
      String(await value(flavour === "mariadb" ? "SELECT @@gtid_binlog_pos" : "SELECT @@global.gtid_executed")),
    log: () => child?.output() ?? "",
    signal: (signal) => child?.signal(signal),
    stop,
    kill: async () => void (await child?.stop("SIGKILL")),
  };
}

/** The stock client programs, and sysbench. */

import { join } from "node:path";
import { HOST } from "./ports.ts";
import { type Child, mustRun, type Result, type RunOptions, run, start } from "./process.ts";
import type { Server } from "./server.ts";
import { isMariadb, type Kind, type MariadbKind, MYSQL_8, mariadb, sysbenchScript } from "./software/index.ts";
import { type Endpoint, type Login, REPL } from "./sql.ts";

type Program = "mariadb" | "mariadb-admin" | "mariadb-binlog" | "mariadb-dump";

export interface ClientOptions extends RunOptions, Partial<Login> {
  /** Whose program to run; MariaDB 10.11's by default, and for MySQL. */
  readonly kind?: Kind;
  /** Where to log in, as the replication account unless `user` names another. */
  readonly to?: Endpoint;
}

export async function startClient(program: Program, args: string[], options: ClientOptions = {}): Promise<Child> {
  const { kind = "mariadb-10.11", to, user = REPL.user, password = user === REPL.user ? REPL.password : "" } = options;
  const login = to ? [`--host=${HOST}`, `--port=${to.port}`, `--user=${user}`, `--password=${password}`] : [];
  const maker = isMariadb(kind) ? (kind as MariadbKind) : "mariadb-10.11";
  return start([...(await mariadb[maker]()).client(program), ...login, ...args], options);
}

/** Runs a client to its end, whatever its exit code. */
export async function runClient(program: Program, args: string[], options?: ClientOptions): Promise<Result> {
  return (await startClient(program, args, options)).exited;
}

/** MySQL 5.7 may come without `mysql` and `mysqlbinlog`. */
export const hasMysqlPrograms = (kind: Kind): boolean => kind === "mysql-8" && MYSQL_8.programs !== undefined;

/** Runs one of them to its end, as the replication account. */
export function runMysqlProgram(program: "mysql" | "mysqlbinlog", args: string[], to: Endpoint): Promise<Result> {
  const login = [`--host=${HOST}`, `--port=${to.port}`, `--user=${REPL.user}`, `--password=${REPL.password}`];
  return run([join(MYSQL_8.programs ?? "", program), "--no-defaults", ...login, ...args]);
}

/** The SQL that the flavour's own program makes of binlog files. */
export async function replayText(kind: Kind, files: string[]): Promise<string> {
  if (!isMariadb(kind)) return mustRun([join(MYSQL_8.programs ?? "", "mysqlbinlog"), "--no-defaults", ...files]);
  return mustRun([...(await mariadb[kind as MariadbKind]()).client("mariadb-binlog"), ...files]);
}

export interface SysbenchOptions {
  readonly database?: string;
  readonly script?: string;
  readonly tables?: number;
  readonly rows?: number;
}

export interface Sysbench {
  /** Runs until either limit is met (0 for none), and gives sysbench's report. `rate` is in transactions a second. */
  run(limits: { transactions?: number; seconds?: number; threads?: number; rate?: number }): Promise<string>;
}

/** Creates and fills sysbench's tables. */
export async function sysbench(server: Server, options: SysbenchOptions = {}): Promise<Sysbench> {
  const { database = "sbtest", script = "oltp_write_only", tables = 2, rows = 500 } = options;
  const { command, env } = (await sysbenchScript())(script);
  const target = [`--mysql-socket=${server.socket}`, "--mysql-user=root", `--mysql-db=${database}`];
  const invoke = (...args: string[]): Promise<string> =>
    mustRun([...command, "--db-driver=mysql", ...target, `--tables=${tables}`, `--table-size=${rows}`, ...args], {
      env,
    });

  await server.sql("CREATE DATABASE IF NOT EXISTS ??", [database]);
  await invoke("prepare");
  return {
    run: ({ transactions = 0, seconds = 0, threads = 2, rate = 0 }) =>
      invoke(`--events=${transactions}`, `--time=${seconds}`, `--threads=${threads}`, `--rate=${rate}`, "run"),
  };
}

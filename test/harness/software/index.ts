/** The programs that the tests run: installed ones where they fit, and otherwise fetched into the cache. */

import { join } from "node:path";
import { type Command, which } from "../process.ts";
import { clientPluginsOf, debianPackages, debianRoot, librariesOf, withLibrariesOf } from "./debian.ts";
import type { Distribution } from "./distribution.ts";
import { findMariadb, type Mariadb } from "./mariadb.ts";
import { findMysql } from "./mysql.ts";
import { findMysql8, MYSQL_8 } from "./mysql-8.ts";
import { findPercona } from "./percona.ts";
import { traits } from "./traits.ts";

export { cached } from "./cache.ts";
export { debianPackages, withLibrariesOf } from "./debian.ts";
export type { Distribution } from "./distribution.ts";
export { MYSQL_8 } from "./mysql-8.ts";
export { isMariadb, mysqlAtLeast, traits } from "./traits.ts";

export const MARIADB_KINDS = ["mariadb-10.11", "mariadb-11.8"] as const;
/** `mysql-8` is here only where BINRELAY_MYSQL8 names one, micromamba can fetch one, or CI demands one. */
export const MYSQL_KINDS: readonly MysqlKind[] = MYSQL_8.offered ? ["mysql-5.7", "mysql-8"] : ["mysql-5.7"];
export const KINDS = [...MARIADB_KINDS, ...MYSQL_KINDS] as const;
export const SEMISYNC_KINDS = KINDS.filter((kind) => traits(kind).semisync);
/** For a suite that needs MySQL but no particular version. */
export const NEWEST_MYSQL: MysqlKind = MYSQL_8.offered ? "mysql-8" : "mysql-5.7";

/** For a suite in which the flavour matters and the version hardly does. BINRELAY_EVERY_KIND runs it on all. */
export const FLAVOURS: readonly Kind[] = process.env.BINRELAY_EVERY_KIND ? KINDS : ["mariadb-10.11", NEWEST_MYSQL];
export const SEMISYNC_FLAVOURS = FLAVOURS.filter((kind) => traits(kind).semisync);

/** Plain `mariadb` is whichever version is installed, or else 10.11. */
export type MariadbKind = (typeof MARIADB_KINDS)[number] | "mariadb";
type MysqlKind = "mysql-5.7" | "mysql-8";
export type Kind = MariadbKind | MysqlKind;

/** Software that is neither installed nor to be fetched. The message says how to install it. */
export class Unavailable extends Error {}

function finder<T>(name: string, install: string, find: () => Promise<T>): () => Promise<T> {
  let found: Promise<T> | undefined;
  return () => {
    found ??= find().catch((cause: Error) => {
      throw new Unavailable(`${name} is not installed and could not be fetched: ${cause.message}\n${install}`);
    });
    return found;
  };
}

const installMariadb = (formula: string): string =>
  `Install it with: sudo apt-get install mariadb-server mariadb-client (or: brew install ${formula})`;

export const mariadb: Record<MariadbKind, () => Promise<Mariadb>> = {
  mariadb: finder("MariaDB", installMariadb("mariadb"), () => findMariadb("any")),
  "mariadb-10.11": finder("MariaDB 10.11", installMariadb("mariadb@10.11"), () => findMariadb("10.11")),
  "mariadb-11.8": finder("MariaDB 11.8", installMariadb("mariadb@11.8"), () => findMariadb("11.8")),
};

export const distributions: Record<Kind, () => Promise<Distribution>> = {
  ...mariadb,
  "mysql-5.7": finder(
    "MySQL 5.7",
    "On Linux x86-64 it needs: sudo apt-get install libaio1 libatomic1 libnuma1",
    findMysql,
  ),
  "mysql-8": finder(
    "MySQL 8",
    "Name an installed one in BINRELAY_MYSQL8, or install micromamba, which can fetch one",
    findMysql8,
  ),
};

/** Gives the command that runs one of sysbench's scripts, and the environment it needs. */
export const sysbenchScript = finder(
  "sysbench",
  "Install it with: sudo apt-get install sysbench (or: brew install sysbench)",
  async (): Promise<(script: string) => { command: Command; env: NodeJS.ProcessEnv }> => {
    const installed = which("sysbench");
    if (installed) return (script) => ({ command: [installed, script], env: {} });
    const root = await debianRoot("bookworm");
    const scripts = join(root, "usr/share/sysbench");
    return (script) => ({
      command: [...withLibrariesOf(root, join(root, "usr/bin/sysbench")), join(scripts, `${script}.lua`)],
      env: { LUA_PATH: join(scripts, "?.lua"), MARIADB_PLUGIN_DIR: clientPluginsOf(root) },
    });
  },
);

export const perconaTool = finder("Percona Toolkit", "It needs apt, on Debian-like Linux", findPercona);

export const libfaketime = finder("libfaketime", "It needs apt, on Debian-like Linux", async () =>
  join(librariesOf(await debianPackages("bookworm", ["libfaketime"])), "faketime/libfaketimeMT.so.1"),
);

/** The environment in which a server's wall clock is this many seconds ahead, or behind if negative. */
export async function clockShiftedBy(seconds: number): Promise<NodeJS.ProcessEnv> {
  const FAKETIME = seconds < 0 ? String(seconds) : `+${seconds}`;
  return { LD_PRELOAD: await libfaketime(), FAKETIME, FAKETIME_DONT_FAKE_MONOTONIC: "1" };
}

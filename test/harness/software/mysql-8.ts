/** Finds MySQL 8 or 9: the one that BINRELAY_MYSQL8 names, or else conda-forge's 8.4. */

import { execFileSync } from "node:child_process";
import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { CACHE } from "./cache.ts";
import { condaPackages, hasConda } from "./conda.ts";
import type { Distribution } from "./distribution.ts";
import { initialiseMysql } from "./mysql.ts";

const FETCHED_VERSION = "8.4.2";
const FETCHED = `mysql-${FETCHED_VERSION}`;

interface Installation {
  readonly base: string;
  readonly mysqld: string;
  readonly version: string;
  /** The folder that holds the semi-sync plugins, if it has them. */
  readonly plugins: string | undefined;
}

const firstOf = (base: string, paths: readonly string[], holding = ""): string | undefined =>
  paths.map((path) => join(base, path)).find((path) => existsSync(join(path, holding)));

function describeInstalled(named: string): Installation {
  const isFile = statSync(named, { throwIfNoEntry: false })?.isFile();
  const found = isFile ? named : firstOf(named, ["bin/mysqld", "sbin/mysqld", "libexec/mysqld"]);
  if (!found) throw new Error(`BINRELAY_MYSQL8 names ${named}, which is neither a mysqld nor a folder with bin/mysqld`);
  const mysqld = realpathSync(found);
  const banner = execFileSync(mysqld, ["--no-defaults", "--version"], { encoding: "utf8" });
  const version = /Ver ([89]\.\d+\.\d+)/.exec(banner)?.[1];
  if (!version) throw new Error(`BINRELAY_MYSQL8 must name MySQL 8 or 9, not ${banner.trim()}`);
  const base = isFile ? dirname(dirname(mysqld)) : named;
  const folders = ["lib/plugin", "lib/mysql/plugin", "lib64/mysql/plugin"];
  const plugins = firstOf(base, folders, "semisync_source.so") ?? firstOf(base, folders, "semisync_master.so");
  return { base, mysqld, version, plugins };
}

const installed = process.env.BINRELAY_MYSQL8 ? describeInstalled(process.env.BINRELAY_MYSQL8) : undefined;

const programsIn = (base: string): string | undefined =>
  firstOf(base, ["bin"], "mysqlbinlog") && firstOf(base, ["bin"], "mysql");

/** Known before anything is fetched, because it decides which tests exist. */
export const MYSQL_8 = {
  offered: installed !== undefined || hasConda || process.env.CI === "true",
  version: installed?.version ?? FETCHED_VERSION,
  semisync: installed === undefined || installed.plugins !== undefined,
  /** The folder of `mysql` and `mysqlbinlog`. */
  programs: installed ? programsIn(installed.base) : join(CACHE, FETCHED, "root/bin"),
};

export async function findMysql8(): Promise<Distribution> {
  const packages = ["mysql-server", "mysql-client"].map((name) => `${name}=${FETCHED_VERSION}`);
  const { base, mysqld, plugins } = installed ?? describeInstalled(await condaPackages(FETCHED, packages));
  const share = firstOf(base, ["share", "share/mysql-8.0", "share/mysql-8.4", "share/mysql"], "english/errmsg.sys");
  return {
    flavour: "mysql",
    build: `mysql-${MYSQL_8.version}`,
    server: [
      mysqld,
      "--no-defaults",
      `--basedir=${base}`,
      ...(share ? [`--lc-messages-dir=${share}`, `--character-sets-dir=${share}/charsets`] : []),
      ...(plugins ? [`--plugin-dir=${plugins}`] : []),
      // The X protocol would listen on one fixed port, on every address.
      "--loose-mysqlx=OFF",
    ],
    initialise: initialiseMysql,
  };
}

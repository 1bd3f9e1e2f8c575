/** Finds MariaDB and its client programs: the installed ones if they are of the wanted series, or else Debian's. */

import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Command, mustRun, which } from "../process.ts";
import { clientPluginsOf, debianRoot, withLibrariesOf } from "./debian.ts";
import type { Distribution } from "./distribution.ts";

const RELEASES = { "10.11": "bookworm", "11.8": "trixie" } as const;

/** `any` takes whichever is installed. */
export type Series = keyof typeof RELEASES | "any";

export interface Mariadb extends Distribution {
  client(program: string): Command;
}

const SYSTEM_TABLES = ["_system_tables.sql", "_performance_tables.sql", "_system_tables_data.sql"];

/** `prefix` holds bin, lib and share. */
async function describe(prefix: string, server: string, launch: (path: string) => Command): Promise<Mariadb> {
  const share = ["share/mariadb", "share/mysql"]
    .map((folder) => join(prefix, folder))
    .find((folder) => existsSync(join(folder, "charsets")));
  if (!share) throw new Error(`MariaDB's shared files are not under ${prefix}/share`);
  const charsets = `--character-sets-dir=${share}/charsets`;
  const plugins = ["lib/mysql/plugin", "lib64/mariadb/plugin", "lib/plugin"]
    .map((folder) => join(prefix, folder))
    .filter((folder) => existsSync(folder))
    .map((folder) => `--plugin-dir=${folder}`);
  const version = /Ver (\d+\.\d+\.\d+)/.exec(await mustRun([...launch(server), "--no-defaults", "--version"]))?.[1];

  return {
    flavour: "mariadb",
    build: `mariadb-${version}`,
    server: [
      ...launch(server),
      "--no-defaults",
      `--basedir=${prefix}`,
      `--lc-messages-dir=${share}`,
      charsets,
      ...plugins,
    ],
    client: (program) => [...launch(join(prefix, "bin", program)), "--no-defaults", charsets],
    // What mariadb-install-db does, which cannot itself be run through another loader.
    async initialise(command, sql) {
      const scripts = SYSTEM_TABLES.flatMap((suffix) => readdirSync(share).filter((name) => name.endsWith(suffix)));
      const input = [
        "CREATE DATABASE IF NOT EXISTS mysql;\nUSE mysql;\nSET @auth_root_socket=NULL;",
        ...scripts.map((name) => readFileSync(join(share, name), "utf8")),
        "FLUSH PRIVILEGES;",
        sql,
      ].join("\n");
      await mustRun([...command, "--bootstrap"], { input });
    },
  };
}

async function installed(): Promise<Mariadb | undefined> {
  const link = which("mariadbd");
  if (!link || !which("mariadb")) return undefined;
  const server = realpathSync(link);
  return describe(dirname(dirname(server)), server, (path) => [path]);
}

export async function findMariadb(series: Series): Promise<Mariadb> {
  const local = await installed();
  if (local && (series === "any" || local.build.startsWith(`mariadb-${series}.`))) return local;
  const root = await debianRoot(RELEASES[series === "any" ? "10.11" : series]);
  const fetched = await describe(join(root, "usr"), join(root, "usr/sbin/mariadbd"), (path) =>
    withLibrariesOf(root, path),
  );
  return { ...fetched, client: (program) => [...fetched.client(program), `--plugin-dir=${clientPluginsOf(root)}`] };
}

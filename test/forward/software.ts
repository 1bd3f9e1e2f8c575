/** The clients in other languages, fetched into the harness's cache at first use. */

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { debeziumClassPath } from "../harness/debezium.ts";
import { cached, debianPackages, javaProgram, mustRun, which, withLibrariesOf } from "../harness/index.ts";
import { perlOf } from "../harness/software/percona.ts";

const MYSQL_REPLICATION = "1.0.17";
const POWERSYNC_ZONGJI = "0.6.2";

const program = (name: string): string => fileURLToPath(new URL(`programs/${name}`, import.meta.url));
const debian = () => debianPackages("bookworm", ["libdbd-mariadb-perl", "prometheus-mysqld-exporter"]);

export const jdbc = async () => javaProgram(program("Jdbc.java"), await debeziumClassPath());

export async function pythonReader() {
  const folder = await cached(`mysql-replication-${MYSQL_REPLICATION}`, async (draft) => {
    await mustRun([
      "python3",
      "-m",
      "pip",
      "install",
      "--quiet",
      "--target",
      draft,
      `mysql-replication==${MYSQL_REPLICATION}`,
      "cryptography",
    ]);
  });
  return { command: ["python3", program("read_changes.py")], env: { PYTHONPATH: folder } };
}

export async function canal(): Promise<string> {
  const sources = ["main.go", "go.mod"].map((name) => readFileSync(program(`canal/${name}`))).join();
  const folder = await cached(
    `canal-${createHash("sha256").update(sources).digest("hex").slice(0, 8)}`,
    async (draft) => {
      const conda = ["--prefix", join(draft, "go"), "--override-channels", "--channel", "conda-forge", "go-nocgo"];
      if (!which("go")) await mustRun(["micromamba", "create", "--quiet", "--yes", ...conda]);
      const build = [which("go") ?? join(draft, "go/bin/go"), "build", "-buildvcs=false", "-o", join(draft, "canal")];
      await mustRun(build, { cwd: program("canal"), env: { CGO_ENABLED: "0" } });
    },
  );
  return join(folder, "canal");
}

/** Gives the folder of the package. */
export async function powersyncZongji(): Promise<string> {
  const folder = await cached(`powersync-zongji-${POWERSYNC_ZONGJI}`, async (draft) => {
    await mustRun([
      "npm",
      "install",
      "--prefix",
      draft,
      "--ignore-scripts",
      "--no-audit",
      `@powersync/mysql-zongji@${POWERSYNC_ZONGJI}`,
    ]);
  });
  return join(folder, "node_modules/@powersync/mysql-zongji");
}

export async function dbdMariadb() {
  const { command, env } = perlOf(await debian());
  return { command: [...command, program("dbd.pl")], env };
}

export async function exporter() {
  const root = await debian();
  return withLibrariesOf(root, join(root, "usr/bin/prometheus-mysqld-exporter"));
}

/** One initialised data directory for each build of a server. Copying it is far quicker than initialising another. */

import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { tempDir } from "./cleanup.ts";
import type { Command } from "./process.ts";
import { cached, type Distribution } from "./software/index.ts";
import { REPL } from "./sql.ts";

const SMALL = [
  "--innodb-buffer-pool-size=32M",
  "--loose-innodb-log-file-size=16M",
  "--innodb-log-buffer-size=2M",
  "--innodb-use-native-aio=0",
  "--innodb-doublewrite=0",
  "--loose-aria-pagecache-buffer-size=4M",
  "--key-buffer-size=1M",
  "--performance-schema=0",
];

const ACCOUNTS = `CREATE USER root@'%';
GRANT ALL ON *.* TO root@'%' WITH GRANT OPTION;
CREATE USER ${REPL.user}@'%' IDENTIFIED BY '${REPL.password}';
GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${REPL.user}@'%';
`;

/** The server on `dataDir`, with the settings that its files were made for. */
export function serverCommand(distribution: Distribution, dataDir: string, tmpDir: string): Command {
  const asRoot = userInfo().uid === 0 ? ["--user=root"] : [];
  return [
    ...distribution.server,
    ...asRoot,
    ...SMALL,
    // MySQL 8 needs its two.
    ...(/^mysql-[89]/.test(distribution.build) ? [] : ["--innodb-undo-tablespaces=0"]),
    `--datadir=${dataDir}`,
    `--tmpdir=${tmpDir}`,
    "--secure-file-priv=",
  ];
}

/** `args` are those that the server will be started with. MySQL 8 fixes one of them when it is initialised. */
export function template(distribution: Distribution, args: readonly string[] = []): Promise<string> {
  const fixed = /^mysql-[89]/.test(distribution.build)
    ? args.filter((arg) => arg.startsWith("--lower-case-table"))
    : [];
  const recipe = createHash("sha256").update(`${SMALL}${ACCOUNTS}${fixed}`).digest("hex").slice(0, 8);
  return cached(`data-${distribution.build}-${recipe}`, async (folder) => {
    await distribution.initialise([...serverCommand(distribution, folder, tempDir()), ...fixed], ACCOUNTS);
    // Each copy of MySQL must make a server UUID of its own.
    rmSync(join(folder, "auto.cnf"), { force: true });
  });
}

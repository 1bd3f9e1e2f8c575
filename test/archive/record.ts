/** `npx tsx test/archive/record.ts format-N`, after a build: stores an encrypted archive that spans a failover. */

import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { caughtUp, mustRun, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { digestOf, STORED } from "./stored.ts";
import { archived, inFolder, newKeyFile } from "./support.ts";

const IN_USE_FLAG_AT = 21;

const to = join(STORED, process.argv[2]);
const [primary, standby] = [await startServer("mariadb-10.11"), await startServer("mariadb-10.11", ["--read-only"])];
const identityFile = await newKeyFile();
const { folder, archive } = inFolder({ encrypt: { identityFile } });
const relay = await startRelay({ source: [primary, standby], config: { archive } });
await replicateFrom(standby, primary);

let id = 0;
async function write(server) {
  for (const last of ["DO 0", "FLUSH BINARY LOGS", "DO 0"]) {
    await server.sql(`INSERT INTO shop.notes VALUES (${++id}, REPEAT('note ${id} ', 200000)); ${last}`);
    await archived(relay, server);
  }
}
await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.notes (id INT PRIMARY KEY, note LONGTEXT)");
await write(primary);
await caughtUp(standby, primary);
await primary.kill();
await standby.sql("STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = OFF");
await write(standby);
await relay.stop();

const files = {};
for (const [timeline, server] of Object.entries({ "0001": primary, "0002": standby })) {
  for (const name of readdirSync(join(folder, timeline))) {
    files[`${timeline}/${name}`] = digestOf(
      readFileSync(join(server.binlogDir, name)).fill(0, IN_USE_FLAG_AT, IN_USE_FLAG_AT + 1),
    );
  }
}
mkdirSync(to, { recursive: true });
await mustRun(["tar", "--owner=0", "--group=0", "-czf", join(to, "archive.tar.gz"), "-C", folder, "."]);
copyFileSync(identityFile, join(to, "test-only.key"));
writeFileSync(join(to, "expected.json"), `${JSON.stringify({ gtids: await standby.gtids(), files }, undefined, 2)}\n`);
process.exit();

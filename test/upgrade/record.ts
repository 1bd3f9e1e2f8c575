/**
 * `npx tsx test/upgrade/record.ts NAME [CLI]`: stores data directories as this build, or that `cli.js`, writes them.
 * Each has two timelines, marks, a feed, an open XA transaction, and a relay that was killed.
 */

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { login } from "../feeds/support.ts";
import { BINRELAY, caughtUp, checkpoint, mustRun, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { CONFIG, KINDS_STORED, OPEN_XA, rowsOf, STORED } from "./releases.ts";

const [name, cli] = process.argv.slice(2);
if (!name) throw new Error("Give the name of a folder, such as format-1");
const folder = join(STORED, name);
mkdirSync(folder);

async function insertPeople(server, from: number): Promise<void> {
  for (let id = from; id < from + 4; id++) {
    await server.sql("INSERT INTO shop.people VALUES (?, ?, REPEAT(?, 400000))", [
      id,
      `person ${id % 4}`,
      `${id % 10}`,
    ]);
    await server.sql("INSERT INTO shop.cards VALUES (?)", [id]);
  }
}

for (const kind of KINDS_STORED) {
  const release = checkpoint();
  const [primary, standby, ofFeed] = await Promise.all([
    startServer(kind),
    startServer(kind, ["--read-only"]),
    startServer(kind),
  ]);
  const command = cli ? [process.execPath, cli] : BINRELAY;
  const relay = await startRelay({ source: [primary, standby], config: CONFIG, command });
  await primary.sql(`CREATE DATABASE shop CHARACTER SET utf8mb4; CREATE TABLE shop.cards (id INT PRIMARY KEY);
    CREATE TABLE shop.people (id INT PRIMARY KEY, name VARCHAR(40), note MEDIUMTEXT)`);
  await insertPeople(primary, 0);
  await primary.sql("FLUSH BINARY LOGS; UPDATE shop.people SET note = 'short' WHERE id = 0");
  await relay.caughtUp(primary);
  await replicateFrom(standby, relay);
  await replicateFrom(ofFeed, relay, login("part"));
  await caughtUp(standby, primary);

  await primary.kill();
  await standby.sql("STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = OFF");
  const session = await standby.session();
  await session.sql(
    `XA START ${OPEN_XA}; INSERT INTO shop.cards VALUES (100); XA END ${OPEN_XA}; XA PREPARE ${OPEN_XA}`,
  );
  await standby.sql("FLUSH BINARY LOGS");
  await insertPeople(standby, 4);
  await relay.caughtUp(standby);
  await caughtUp(ofFeed, standby);

  const { serverId, serverUuid, mirror } = await relay.status();
  await relay.kill();
  const [rows, feedRows] = [await rowsOf(standby, "shop"), await rowsOf(ofFeed, "copy")];
  const expected = { serverId, serverUuid, gtids: mirror.gtids, rows, feedRows };
  writeFileSync(join(folder, `${kind}.json`), `${JSON.stringify(expected, null, 2)}\n`);
  const anonymous = ["--owner=0", "--group=0", "--numeric-owner", "--exclude=*.sock"];
  await mustRun(["tar", ...anonymous, "-czf", join(folder, `${kind}.tar.gz`), "-C", relay.dataDir, "."]);
  await release();
}
process.exit(0);

/** Recovery by `export`, judged by what a server holds after the stock tools have replayed the files. */

import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { archived, inFolder } from "../archive/support.ts";
import { PROMOTE } from "../durability/topology.ts";
import {
  binrelay,
  caughtUp,
  describeEach,
  isMariadb,
  KINDS,
  replayText,
  replicateFrom,
  runClient,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { empty } from "../seed/support.ts";

describeEach(
  KINDS.filter((kind) => kind !== "mysql-5.7"),
  "export",
  (kind) => {
    let spare, relay, archive;
    const at = {};
    const run = (...args) => {
      const output = join(tempDir(), "out");
      const where = args.includes("--archive") ? [] : ["--data-dir", relay.dataDir];
      return binrelay(["export", ...where, "--output", output, ...args]).then((result) => ({
        ...result,
        folder: output,
      }));
    };
    async function replay(...args) {
      const { code, output, folder } = await run(...args);
      expect([code, output]).toEqual([0, expect.stringMatching(/^Wrote /)]);
      const files = readdirSync(folder).filter((name) => name !== "index");
      const input = await replayText(
        kind,
        files.map((name) => join(folder, name)),
      );
      expect(await runClient("mariadb", ["--binary-mode"], { to: spare, user: "root", input })).toMatchObject({
        code: 0,
        stderr: "",
      });
      return (await spare.sql("SELECT n FROM d.t ORDER BY n")).map(({ n }) => n);
    }
    const lastGtid = async (server) =>
      isMariadb(kind)
        ? server.gtids()
        : `${await server.value("SELECT @@server_uuid")}:${/(\d+)(,|$)/.exec((await server.gtids()).split(await server.value("SELECT @@server_uuid"))[1])[1]}`;

    beforeAll(async () => {
      const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
      spare = primary;
      ({ archive } = inFolder());
      relay = await startRelay({ source: [primary, standby], config: { archive } });
      await replicateFrom(standby, primary);
      // Without a key, so that a repeat would be a second row. One transaction is larger than a chunk.
      await primary.sql("CREATE DATABASE d; CREATE TABLE d.t (n INT, body LONGTEXT); INSERT INTO d.t VALUES (1, '')");
      [at.first, at.firstPosition] = [await lastGtid(primary), await primary.position()];
      at.backup = await primary.gtids();
      await primary.sql(
        "INSERT INTO d.t VALUES (2, REPEAT('x', 700000)); FLUSH BINARY LOGS; INSERT INTO d.t VALUES (3, '')",
      );
      await Promise.all([caughtUp(standby, primary), relay.caughtUp(primary)]);
      await primary.sql("SET GLOBAL read_only = ON");
      await primary.kill();
      await standby.sql(`${PROMOTE}; INSERT INTO d.t VALUES (4, '')`);
      await sleep(1010 - (Date.now() % 1000));
      at.time = new Date().toISOString().slice(0, 19);
      await standby.sql("DELETE FROM d.t WHERE n < 3");
      at.mistake = await lastGtid(standby);
      await standby.sql("INSERT INTO d.t VALUES (5, ''); DROP TABLE d.t");
      at.drop = await lastGtid(standby);
      await archived(relay, standby);
      await relay.stop();
      await spare.restart();
    });

    test("recovers a dropped table across a failover, with each transaction once", async () => {
      await empty(spare);
      expect(await replay("--before-gtid", at.drop)).toEqual([3, 4, 5]);
    });

    test("recovers it from the archive alone", async () => {
      await empty(spare);
      expect(await replay("--archive", archive.url, "--before-gtid", at.drop)).toEqual([3, 4, 5]);
    });

    test("leaves out chosen transactions", async () => {
      await empty(spare);
      expect(await replay("--skip-gtid", at.mistake, "--skip-gtid", at.drop)).toEqual([1, 2, 3, 4, 5]);
    });

    test.each(["GTIDs", "position"])("goes on from a backup's %s until a time", async (how) => {
      await empty(spare);
      await spare.sql(
        "SET sql_log_bin = 0; CREATE DATABASE d; CREATE TABLE d.t (n INT, body LONGTEXT); SET sql_log_bin = 1",
      );
      const from = how === "GTIDs" ? at.backup : `1/${at.firstPosition.file}:${at.firstPosition.offset}`;
      expect(await replay("--from", from, "--until", at.time)).toEqual([2, 3, 4]);
    });

    test("refuses a span that is not wholly there, and writes nothing", async () => {
      const unknown = at.drop.replace(/\d+$/, "999");
      for (const [args, says] of [
        [["--before-gtid", unknown], "is not stored"],
        [["--skip-gtid", unknown], "is not in the span"],
        [["--until", "2037-01-01"], "what is stored ends at"],
        [["--from", "bin.000001:4"], "several timelines"],
        [["--from", "old.000001"], "is not stored"],
        [["--from", `1/bin.000001:${at.firstPosition.offset - 31}`], "inside"],
      ]) {
        const { code, stderr, folder } = await run(...args);
        expect([code, stderr, existsSync(folder), readdirSync(join(folder, ".."))]).toEqual([
          1,
          expect.stringContaining(says),
          false,
          [],
        ]);
      }
    });

    test("inspect finds a transaction in the data directory", async () => {
      const { stdout } = await binrelay(["inspect", "--data-dir", relay.dataDir, "--gtid", at.drop]);
      expect(stdout).toMatch(/^2\/bin\.000001:\d+ [\s\S]*DROP TABLE/);
    });
  },
);

/** Each row reaches the files once, whatever happens to the relay and the source. */

import { join } from "node:path";
import { expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import {
  advances,
  brief,
  CREATE_BANK,
  delivered,
  eventsIn,
  expectSameRows,
  FULL,
  keepWriting,
  NAMING_KINDS,
  resume,
  stopped,
  streamOf,
  toFiles,
} from "./support.ts";

describeEach(NAMING_KINDS, "a stream to files", (kind) => {
  test("gives each row once across a snapshot, kill -9, a second relay and a failover", async () => {
    const [primary, standby] = await Promise.all([
      startServer(kind, FULL),
      startServer(kind, [...FULL, "--read-only"]),
    ]);
    await replicateFrom(standby, primary);
    await primary.sql(`${CREATE_BANK}; GRANT ALL ON *.* TO repl; INSERT INTO bank.ledger (note) VALUES ('old');
      CREATE TABLE bank.xa (id INT PRIMARY KEY)`);
    const out = join(tempDir(), "out");
    const config = { source: { heartbeat: "100ms" }, streams: { s: { snapshot: "initial", to: toFiles(out) } } };
    let stopWriting = await keepWriting(primary);
    const first = await startRelay({ source: [primary, standby], config });
    await advances(first);
    const session = await primary.session();
    await session.sql("XA START 'x'; INSERT INTO bank.xa VALUES (1); XA END 'x'; XA PREPARE 'x'");
    session.connection.destroy();
    for (let kills = 0; kills < 2; kills++) {
      await advances(first);
      await first.kill();
      await first.restart();
    }
    await advances(first);
    await stopWriting();
    await delivered(first, primary);

    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql("STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = 0");
    stopWriting = await keepWriting(standby);
    await advances(first);

    // This relay has the new primary's files, in which the position's file and offset mean nothing.
    await first.stop();
    const second = await startRelay({ source: standby, config });
    await advances(second);
    expect(brief(eventsIn(out), "xa")).toEqual([]);
    await standby.sql("XA COMMIT 'x'");
    await first.restart();
    expect((await stopped(second)).reason).toMatch(/another relay now writes/);
    await advances(first);
    await resume(second);
    await stopped(first);
    await stopWriting();
    await delivered(second, standby);

    const events = eventsIn(out);
    await expectSameRows(events, standby);
    expect(brief(events, "ledger")[0]).toBe("r1");
    expect(brief(events, "xa")).toEqual(["c1"]);
  });

  test("masks a feed's snapshot and changes alike, and moves to a relay that built the feed later", async () => {
    const primary = await startServer(kind, FULL);
    await primary.sql(`CREATE DATABASE shop; USE shop; GRANT ALL ON *.* TO repl;
      CREATE TABLE people (id INT PRIMARY KEY, email VARCHAR(80)); CREATE TABLE secrets (id INT);
      INSERT INTO people VALUES (1, 'ann@example.com'), (2, 'bob@example.com'); INSERT INTO secrets VALUES (1)`);
    const out = tempDir();
    const plugins = [
      { filter: { include: ["shop.people"] } },
      { mask: { key: "k".repeat(32), columns: [{ table: "shop.people", column: "email", with: "hash" }] } },
    ];
    const streams = { s: { feed: "safe", snapshot: "initial", to: toFiles(out, { topicPrefix: "prod" }) } };
    const first = await startRelay({ source: primary, config: { feeds: { safe: { plugins } }, streams } });
    await delivered(first, primary);
    await primary.sql("INSERT INTO people VALUES (3, 'ann@example.com'); INSERT INTO secrets VALUES (2)");
    await delivered(first, primary);
    await first.stop();

    const from = await primary.gtids();
    await primary.sql("DELETE FROM people WHERE id = 2");
    const second = await startRelay({ source: primary, config: { feeds: { safe: { from, plugins } }, streams } });
    await eventually(async () => (await streamOf(second)).records === 2);
    const events = eventsIn(out);
    expect(new Set(events.map(({ topic }) => topic))).toEqual(new Set(["prod.shop.people"]));
    expect(brief(events, "people")).toEqual(["r1", "r2", "c3", "d2", "-2"]);
    expect(events.slice(0, 3).map(({ value }) => value.source.snapshot)).toEqual(["first", "last", "false"]);
    expect(events[2].value.after.email).toBe(events[0].value.after.email);
    expect(JSON.stringify(events)).not.toContain("example.com");
  });
});

describeEach(
  ["mysql-8"],
  "a stream of a source that has stopped logging GTIDs",
  (kind) => {
    test("does not take its old GTIDs for a position", async () => {
      const primary = await startServer(kind, FULL);
      await primary.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE t (id INT PRIMARY KEY);
      SET GLOBAL gtid_mode = ON_PERMISSIVE; SET GLOBAL gtid_mode = OFF_PERMISSIVE; SET GLOBAL gtid_mode = OFF;
      INSERT INTO t VALUES (1)`);
      const out = tempDir();
      const streams = { s: { to: toFiles(out) } };
      const startAtNewestFile = async () =>
        startRelay({ source: primary, config: { source: { from: (await primary.position()).file }, streams } });
      const first = await startAtNewestFile();
      await delivered(first, primary);
      await first.stop();
      await primary.sql("INSERT INTO t VALUES (2); FLUSH BINARY LOGS; INSERT INTO t VALUES (3)");
      expect((await stopped(await startAtNewestFile(), "retrying")).reason).toContain("does not have its position");
      expect(brief(eventsIn(out), "t")).toEqual(["c1"]);
    });
  },
  [],
);

/** Sinks that are down, silent or particular, and rows that are too many or too large for memory. */

import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  CHECKOUT,
  describeEach,
  eventually,
  type Server,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { delivered, FULL, resume, stopped, streamOf } from "./support.ts";

const PICKY = join(CHECKOUT, "test/streams/picky.js");
const COUNTS = join(CHECKOUT, "examples/counts.js");

const idsIn = (file: string) =>
  readFileSync(file, "utf8")
    .trim()
    .split("\n")
    .flatMap((line) => JSON.parse(line).records.map(({ key }) => JSON.parse(key).id));

describeEach(["mariadb-10.11"], "a sink plugin", (kind) => {
  let primary: Server;

  beforeAll(async () => {
    primary = await startServer(kind, [...FULL, "--binlog-row-event-max-size=8388608"]);
  });

  test("that is down holds retention and delays no other; one that rejects a row halts there", async () => {
    const [file, down, counts] = ["commits", "down", "counts"].map((name) => join(tempDir(), name));
    const config = {
      retention: { maxSize: "1KB" },
      streams: {
        s: { to: { [PICKY]: { file, down } } },
        counted: { to: { [COUNTS]: { file: counts } } },
      },
    };
    writeFileSync(down, "");
    const relay = await startRelay({ source: primary, config });
    await primary.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE t (id INT PRIMARY KEY, note TEXT);
      INSERT INTO t VALUES (1, ''); FLUSH BINARY LOGS; INSERT INTO t VALUES (2, '');
      INSERT INTO t VALUES (3, ''), (4, 'poison'), (5, ''), (6, 'poison'); FLUSH BINARY LOGS`);
    await delivered(relay, primary, "counted");
    expect((await stopped(relay, "retrying")).reason).toBe("sink picky: it is <down>");
    await relay.waitForLog(/retention.*stream s|stream s.*retention/);
    const page = (path: string) => fetch(relay.httpUrl + path).then((response) => response.text());
    expect(await page("/metrics")).toContain('binrelay_stream_state{stream="s",state="retrying"} 1');
    expect(await page("/metrics")).toContain('binrelay_stream_records_total{stream="counted"} 6');
    expect(await page("/")).toMatch(/Stream s is retrying[\s\S]*it is &(lt|#60);down/);

    rmSync(down);
    expect((await stopped(relay)).reason).toBe("sink picky rejects a record of s.shop.t: it is poisoned");
    expect(idsIn(file)).toEqual([1, 2]);
    expect((await resume(relay, "--drop")).code).toBe(3);
    await relay.kill();
    await relay.restart();
    await stopped(relay);
    expect((await resume(relay, "--drop")).code).toBe(0);
    expect(idsIn(file)).toEqual([1, 2, 3, 5]);
    await eventually(() => !existsSync(join(relay.mirrorDir, "bin.000002")));

    await primary.sql("INSERT INTO t VALUES (7, '')");
    await delivered(relay, primary, "counted");
    expect(JSON.parse(readFileSync(counts, "utf8")).counts).toEqual({ "counted.shop.t": 7 });
    relay.writeConfig({ streams: { counted: config.streams.counted } });
    relay.signal("SIGHUP");
    await eventually(async () => (await streamOf(relay)) === undefined);
    expect((await binrelay(["stream", "list", "--data-dir", relay.dataDir])).stdout).toMatch(
      /counted +following +mirror/,
    );
  });

  test("that rejects a row halts there, though a later transaction halts sooner", async () => {
    const [file, down] = ["commits", "down"].map((name) => join(tempDir(), name));
    const from = await primary.gtids();
    await primary.sql(`CREATE TABLE shop.big (id INT PRIMARY KEY, note LONGTEXT);
      INSERT INTO shop.big VALUES (1, CONCAT('poison', REPEAT(CHAR(1), 100000)));
      SET STATEMENT binlog_format = STATEMENT FOR INSERT INTO shop.big VALUES (2, '')`);
    const relay = await startRelay({
      source: primary,
      config: { streams: { s: { from, to: { [PICKY]: { file, down } } } } },
    });
    expect((await stopped(relay)).reason).toContain("it is poisoned");
  });

  test("that never answers shows as retrying, and is made again though it never closes", async () => {
    const [file, down] = ["commits", "down"].map((name) => join(tempDir(), name));
    const streams = { s: { from: "current", timeout: "2s", to: { [PICKY]: { file, down } } } };
    const relay = await startRelay({ source: primary, config: { streams } });
    await delivered(relay, primary);
    writeFileSync(down, "silent");
    await primary.sql("INSERT INTO shop.t VALUES (10, '')");
    expect((await stopped(relay, "retrying")).reason).toBe("sink picky: no answer within 2000 ms");
    await relay.waitForLog("no answer within 2000 ms");
    rmSync(down);
    await delivered(relay, primary);
    expect(idsIn(file)).toEqual([10]);
  });

  test("gets a transaction larger than the heap, and all but a row that does not fit there", async () => {
    const file = join(tempDir(), "counts");
    const from = await primary.gtids();
    await primary.sql(`USE shop; CREATE TABLE narrow (id INT) ENGINE=MyISAM;
      INSERT INTO narrow SELECT seq FROM seq_1_to_300000;
      CREATE TABLE wide (plain LONGTEXT, packed LONGTEXT COMPRESSED);
      INSERT INTO wide VALUES ('a', ''), (REPEAT(CHAR(1), 15000000), ''), ('b', ''), ('', REPEAT(CHAR(1), 15000000))`);
    const config = { limits: { threadMemory: "64MiB" }, streams: { s: { from, to: { [COUNTS]: { file } } } } };
    const relay = await startRelay({ source: primary, config });
    for (let rows = 0; rows < 2; rows++) {
      expect((await stopped(relay)).reason).toMatch(/shop.wide: a row would take over .* raise limits.threadMemory/);
      await resume(relay, "--drop");
    }
    await delivered(relay, primary);
    expect(JSON.parse(readFileSync(file, "utf8")).counts).toEqual({ "s.shop.narrow": 300_000, "s.shop.wide": 2 });
  });
});

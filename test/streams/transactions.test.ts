/** Which rows a stream sends, where it halts, and what the operator can do then. */

import { renameSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  eventually,
  isMariadb,
  type Relay,
  type Server,
  startRelay,
  startServer,
  tempDir,
  testWhere,
} from "../harness/index.ts";
import { brief, delivered, eventsIn, FULL, NAMING_KINDS, resume, stopped, toFiles } from "./support.ts";

describeEach(NAMING_KINDS, "a stream", (kind) => {
  let primary: Server;
  let relay: Relay;
  let out: string;

  const table = (name: string, engine = "InnoDB") =>
    primary.sql(`CREATE TABLE shop.${name} (id INT PRIMARY KEY, note LONGTEXT) ENGINE=${engine}`);
  const sent = async (name: string) => {
    await delivered(relay, primary);
    return brief(eventsIn(out), name);
  };
  const inSession = async (sql: string) => {
    const session = await primary.session();
    await session.sql(`USE shop; ${sql}`);
    session.connection.destroy();
  };

  beforeAll(async () => {
    primary = await startServer(kind, FULL);
    await primary.sql("CREATE DATABASE shop; USE shop");
    await table("early");
    await primary.sql("INSERT INTO early VALUES (1, '')");
    await inSession("XA START 'early'; INSERT INTO early VALUES (2, ''); XA END 'early'; XA PREPARE 'early'");
    out = tempDir();
    const streams = { s: { from: "current", omit: ["shop.derived.twice", "*.derived.id"], to: toFiles(out) } };
    const config = { source: { heartbeat: "100ms" }, streams };
    relay = await startRelay({ source: primary, config });
    await delivered(relay, primary);
  });

  test("from current leaves out earlier rows, but not those of an XA transaction that commits later", async () => {
    await primary.sql("FLUSH BINARY LOGS; XA COMMIT 'early'");
    expect(await sent("early")).toEqual(["c2"]);
  });

  test("sends a changed key as a delete, a tombstone and a create, and a truncate as one event", async () => {
    await table("keyed");
    await primary.sql(`INSERT INTO keyed VALUES (1, 'a'); UPDATE keyed SET note = 'b'; UPDATE keyed SET id = 2;
      TRUNCATE TABLE keyed; CREATE USER clerk`);
    expect(await sent("keyed")).toEqual(["c1", "u1", "d1", "-1", "c2", "t"]);
  });

  test("gives the values that Debezium gave for the same row", async () => {
    await inSession(`SET time_zone = '+00:00'; CREATE TABLE typed (id INT UNSIGNED PRIMARY KEY, big BIGINT UNSIGNED,
        price DECIMAL(10,2), bits BIT(12), day DATE, clock TIME(6), at DATETIME(4), stamp TIMESTAMP(3) NULL,
        plain TEXT, quoted TEXT, latin VARCHAR(9) CHARACTER SET latin1, bytes BINARY(4), tags SET('x','y','z'), nothing INT);
      INSERT INTO typed VALUES (4294967295, 18446744073709551615, -1.29, 2748, '2024-02-29', '-00:00:00.000001',
        '1969-12-31 23:59:59.1234', '2024-02-29 13:14:15.12', 'plain', 'a "b"\\n', '€', x'6100', 'z,x', NULL)`);
    await delivered(relay, primary);
    expect(eventsIn(out).at(-1).value.after).toEqual({
      id: 4294967295,
      big: -1,
      price: "/38=",
      bits: "vAo=",
      day: 19782,
      clock: -1,
      at: -876600,
      stamp: "2024-02-29T13:14:15.120Z",
      plain: "plain",
      quoted: 'a "b"\n',
      latin: "€",
      bytes: "YQAAAA==",
      tags: "x,z",
      nothing: null,
    });
  });

  test("sends XA rows at their commit, and no row that was rolled back", async () => {
    await Promise.all([table("undone"), table("plain", "MyISAM")]);
    await inSession("XA START 'a'; INSERT INTO undone VALUES (1, ''); XA END 'a'; XA PREPARE 'a'");
    await inSession("XA START 'b'; INSERT INTO undone VALUES (2, ''); XA END 'b'; XA PREPARE 'b'");
    await inSession("XA START 'c'; INSERT INTO undone VALUES (3, ''); XA END 'c'; XA COMMIT 'c' ONE PHASE");
    // MariaDB logs what it rolls back if the transaction also wrote to MyISAM. With GTIDs, MySQL forbids that write.
    const lasting = isMariadb(kind) ? "INSERT INTO plain VALUES (1, '')" : "DO 0";
    await inSession(`BEGIN; INSERT INTO undone VALUES (4, ''); SAVEPOINT \`O か\`; INSERT INTO undone VALUES (5, '');
      SAVEPOINT \`o が\`; INSERT INTO undone VALUES (6, ''); ${lasting}; ROLLBACK TO \`o が\`;
      INSERT INTO undone VALUES (7, ''); ROLLBACK TO \`o か\`; INSERT INTO undone VALUES (8, ''); COMMIT`);
    const { file } = await primary.position();
    const logged = JSON.stringify(await primary.sql(`SHOW BINLOG EVENTS IN '${file}'`));
    expect(logged.includes("ROLLBACK TO")).toBe(isMariadb(kind));
    expect(await sent("undone")).toEqual(["c3", "c4", "c8"]);
    await relay.kill();
    await primary.sql("XA ROLLBACK 'b'; XA COMMIT 'a'");
    await relay.restart();
    expect(await sent("undone")).toEqual(["c3", "c4", "c8", "c1"]);
    expect(await primary.value("SELECT GROUP_CONCAT(id ORDER BY id) FROM undone")).toBe("1,3,4,8");
  });

  testWhere(isMariadb(kind))("halts where it cannot tell which savepoint is meant", async () => {
    await table("accents");
    await inSession(`BEGIN; INSERT INTO accents VALUES (1, ''); SAVEPOINT и; INSERT INTO accents VALUES (2, '');
      SAVEPOINT й; INSERT INTO plain VALUES (2, ''); ROLLBACK TO и; COMMIT`);
    expect((await stopped(relay)).reason).toContain("differ only in accents");
    await resume(relay, "--skip");
    expect(await sent("accents")).toEqual([]);
  });

  test("halts if its sink loses the position, and goes on once that is back", async () => {
    await table("kept");
    await sent("kept");
    const aside = join(tempDir(), "aside");
    renameSync(out, aside);
    await primary.sql("INSERT INTO kept VALUES (1, '')");
    expect((await stopped(relay)).reason).toContain("its sink no longer holds its position");
    renameSync(out, `${aside}-empty`);
    renameSync(aside, out);
    await resume(relay);
    expect(await sent("kept")).toEqual(["c1"]);
  });

  test("sends a transaction of many chunks, compressed or not, in one commit", async () => {
    await table("large");
    const ids = Array.from({ length: 1500 }, (_, id) => id);
    await primary.sql(`INSERT INTO large VALUES ${ids.map((id) => `(${id}, REPEAT('x', 1000))`)}`);
    const [on, off] = isMariadb(kind)
      ? ["GLOBAL log_bin_compress = 1", "GLOBAL log_bin_compress = 0"]
      : ["binlog_transaction_compression = 1", "binlog_transaction_compression = 0"];
    await primary.sql(`SET ${on}; UPDATE large SET note = 'y'; SET ${off}`);
    expect(await sent("large")).toEqual([...ids.map((id) => `c${id}`), ...ids.map((id) => `u${id}`)]);
  });

  test("halts just before a statement, says what to set, and goes on as it is told", async () => {
    await table("stated");
    await inSession(`INSERT INTO stated VALUES (1, ''); SET binlog_format = STATEMENT;
      INSERT INTO stated VALUES (2, ''); SET binlog_format = ROW; INSERT INTO stated VALUES (3, '')`);
    const halt = await stopped(relay);
    expect(halt).toMatchObject({ statement: "INSERT INTO stated VALUES (2, '')", decisions: ["drop", "skip"] });
    expect(halt.reason).toContain("binlog_format=ROW");
    expect(brief(eventsIn(out), "stated")).toEqual(["c1"]);
    const status = await binrelay(["status", "--data-dir", relay.dataDir]);
    expect(status).toMatchObject({
      code: 3,
      stdout: expect.stringContaining("binrelay stream resume s [--drop | --skip]"),
    });
    expect((await resume(relay, "--skip", "--transaction", "0-1-1")).stderr).toContain("is not halted at 0-1-1");
    expect((await resume(relay, "--skip", "--transaction", halt.transaction)).code).toBe(0);
    expect(await sent("stated")).toEqual(["c1", "c3"]);
  });

  test("halts at a partial row, and with --drop sends the transaction's other tables", async () => {
    await Promise.all([table("partial"), table("other")]);
    await inSession(`INSERT INTO partial VALUES (1, ''); SET binlog_row_image = MINIMAL;
      BEGIN; INSERT INTO other VALUES (1, ''); DELETE FROM partial; COMMIT`);
    expect((await stopped(relay)).reason).toMatch(/shop.partial: .*column note.*binlog_row_image=FULL/);
    expect(brief(eventsIn(out), "other")).toEqual([]);
    await resume(relay, "--drop");
    expect([await sent("partial"), await sent("other")]).toEqual([["c1"], ["c1"]]);
  });

  test("leaves out the columns in omit, and needs neither them nor the hash of a long unique key", async () => {
    await primary.sql(`CREATE TABLE derived (id INT PRIMARY KEY, twice INT AS (id * 2), nothing INT, note TEXT
        ${isMariadb(kind) ? "UNIQUE" : ""});
      INSERT INTO derived (id, note) VALUES (1, 'a'); UPDATE derived SET note = 'b'; DELETE FROM derived`);
    expect(await sent("derived")).toEqual(["c1", "u1", "d1", "-1"]);
    const { before, after } = eventsIn(out).at(-3).value;
    expect([before, after]).toEqual(["a", "b"].map((note) => ({ nothing: null, note })));
  });

  testWhere(!isMariadb(kind))("halts at an edit of a JSON document", async () => {
    await inSession(`CREATE TABLE docs (id INT PRIMARY KEY, doc JSON); SET binlog_row_value_options = PARTIAL_JSON;
      INSERT INTO docs VALUES (1, JSON_OBJECT('a', 1, 'b', REPEAT('x', 99))); UPDATE docs SET doc = JSON_SET(doc, '$.a', 2)`);
    expect((await stopped(relay)).reason).toContain("binlog_row_value_options");
    await resume(relay, "--skip");
    expect(await sent("docs")).toEqual(["c1"]);
  });

  test("halts at rows without names, which --from passes over", async () => {
    await table("nameless");
    await primary.sql(`SET GLOBAL binlog_row_metadata = MINIMAL; INSERT INTO nameless VALUES (1, '');
      INSERT INTO nameless VALUES (2, ''); SET GLOBAL binlog_row_metadata = FULL`);
    expect((await stopped(relay)).reason).toContain("binlog_row_metadata=FULL");
    expect((await resume(relay, "--from", "yesterday")).stderr).toContain("expected oldest, current");
    expect((await resume(relay, "--from", "current")).code).toBe(0);
    await primary.sql("INSERT INTO nameless VALUES (3, '')");
    expect(await sent("nameless")).toEqual(["c3"]);
  });
});

describeEach(
  ["mariadb-10.11"],
  "a stream whose history is gone",
  (kind) => {
    test("halts at a break, and where its position was purged, until it is told where to go on", async () => {
      const primary = await startServer(kind, FULL);
      const out = tempDir();
      const config = { source: { heartbeat: "100ms" }, streams: { s: { to: toFiles(out) } } };
      await primary.sql(
        "CREATE DATABASE shop; USE shop; CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)",
      );
      const first = await startRelay({ source: primary, config });
      await delivered(first, primary);
      await primary.sql("RESET MASTER TO 5; SET gtid_seq_no = 100; INSERT INTO t VALUES (2)");
      await eventually(async () => (await first.status()).source.state === "refused");
      await binrelay(["source", "accept", "--data-dir", first.dataDir]);
      expect((await stopped(first)).reason).toMatch(/history of mirror breaks.*--from bin.000005/);
      expect((await resume(first, "--skip")).stderr).toContain("--skip is not possible");
      await resume(first, "--from", "bin.000005");
      await delivered(first, primary);
      await first.stop();

      await primary.sql("INSERT INTO t VALUES (3); FLUSH BINARY LOGS; INSERT INTO t VALUES (4)");
      const second = await startRelay({ source: primary, config: { ...config, source: { from: "bin.000006" } } });
      expect((await stopped(second)).reason).toContain("no longer has what follows its position");
      await resume(second, "--from", "oldest");
      await delivered(second, primary);
      expect(brief(eventsIn(out), "t")).toEqual(["c1", "c2", "c4"]);
    });
  },
  [],
);

/** What is left of a transaction after a plugin has dropped part or all of it, as real replicas take it. */

import { createReadStream, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  checksums,
  describeEach,
  FIRST_POSITION,
  FLAVOURS,
  type Relay,
  replicateFrom,
  type Server,
  startRelay,
  startServer,
  tempDir,
  testWhere,
} from "../harness/index.ts";
import { feedFiles, feedTransactions, login, withFeeds } from "./support.ts";

const SETTINGS = {
  mariadb: {
    primary: ["--local-infile=1", "--binlog-annotate-row-events=1"],
    parallel: ["--slave-parallel-threads=4", "--gtid-strict-mode=1"],
  },
  mysql: {
    primary: ["--local-infile=1", "--binlog-rows-query-log-events=1"],
    parallel: ["--slave-parallel-workers=4", "--slave-parallel-type=DATABASE", "--slave-preserve-commit-order=0"],
  },
};

describeEach(FLAVOURS, "a feed that drops a database", (kind) => {
  const flavour = kind.startsWith("mariadb") ? "mariadb" : "mysql";
  let primary: Server;
  let replicas: Server[];
  let relay: Relay;

  beforeAll(async () => {
    const settings = SETTINGS[flavour];
    const servers = await Promise.all([
      startServer(kind, settings.primary),
      startServer(kind, settings.parallel),
      startServer(kind),
    ]);
    [primary, ...replicas] = servers;
    relay = await startRelay({
      source: primary,
      config: withFeeds({ open: { plugins: [{ filter: { exclude: ["secret"] } }] } }),
    });
    for (const database of ["shop", "secret"]) {
      await primary.sql(
        `CREATE DATABASE ${database}; CREATE TABLE ${database}.t (id INT AUTO_INCREMENT PRIMARY KEY, v TEXT)`,
      );
    }
    await replicateFrom(servers[1], relay, login("open"));
    await replicateFrom(servers[2], relay, { ...login("open"), position: FIRST_POSITION });
  });

  /** Runs the SQL in a session of its own, and checks the replicas and the feed's files. */
  async function replicates(...statements: string[]) {
    const session = await primary.session();
    for (const sql of statements) await session.sql(sql);
    await relay.caughtUp(primary);
    for (const replica of replicas) {
      await caughtUp(replica, primary);
      expect(await checksums(replica)).toEqual(await checksums(primary, "shop"));
    }
    expect(Buffer.concat(feedFiles(relay, "open")).includes("secret")).toBe(false);
    return feedTransactions(relay, "open");
  }

  test("keeps the GTID of emptied DDL and of emptied transactions", async () => {
    const before = (await replicates()).length;
    const after = await replicates(
      "USE secret",
      "CREATE TABLE m (v TEXT) ENGINE=MyISAM",
      "INSERT INTO m VALUES ('secret')",
      "INSERT INTO t (v) VALUES ('secret')",
      "FLUSH BINARY LOGS",
      "DROP TABLE m",
    );
    expect(after).toHaveLength(before + 4);
  });

  test("ends a statement whose last rows were dropped, and keeps savepoints", async () => {
    await replicates(
      "USE secret",
      "BEGIN; INSERT INTO shop.t (v) VALUES ('a'); SAVEPOINT s; INSERT INTO t (v) VALUES ('secret'); ROLLBACK TO s; COMMIT",
      "UPDATE shop.t a, secret.t b SET a.v = 'b', b.v = 'secret 2'",
      "UPDATE secret.t b, shop.t a SET a.v = 'c', b.v = 'secret 3'",
    );
  });

  test("keeps both halves of an XA transaction, even an emptied one", async () => {
    const xa = (id: string, work: string, end: string) => [
      `XA START '${id}'; ${work}; XA END '${id}'`,
      `XA ${end.replace("?", `'${id}'`)}`,
    ];
    const dropped = "INSERT INTO secret.t (v) VALUES ('secret')";
    const both = `${dropped}; INSERT INTO shop.t (v) VALUES ('xa')`;
    await replicates(
      ...[dropped, both].flatMap((work) => [
        ...xa("a", work, "PREPARE ?; XA COMMIT 'a'"),
        ...xa("b", work, "PREPARE ?; XA ROLLBACK 'b'"),
        ...xa("c", work, "COMMIT ? ONE PHASE"),
      ]),
    );
    for (const replica of replicas) expect(await replica.sql("XA RECOVER")).toEqual([]);
  });

  test("remembers an emptied XA transaction across files and restarts", async () => {
    const prepare = async (id: string, table: string) => {
      const session = await primary.session();
      await session.sql(`XA START '${id}'; INSERT INTO ${table} (v) VALUES ('xa'); XA END '${id}'; XA PREPARE '${id}'`);
      return () => session.sql(`XA COMMIT '${id}'`);
    };
    const commits = [await prepare("earlier", "secret.t"), await prepare("kept", "shop.t")];
    await primary.sql("FLUSH BINARY LOGS");
    commits.push(await prepare("later", "secret.t"));
    await relay.caughtUp(primary);
    await relay.kill();
    for (const commit of commits) await commit();
    await relay.restart();
    await replicates();
    for (const replica of replicas) expect(await replica.sql("XA RECOVER")).toEqual([]);
  });

  test("takes context events and LOAD DATA blocks along with their statement", async () => {
    const load = (database: string) => {
      const file = join(tempDir(), "rows");
      writeFileSync(file, `${database.repeat(500)}\n`.repeat(300));
      return { sql: `LOAD DATA LOCAL INFILE '${file}' INTO TABLE ${database}.t (v)`, file };
    };
    const session = await primary.session();
    await session.sql("SET binlog_format = STATEMENT, @a = 'secret', @b = 'b'; BEGIN");
    await session.sql(
      "INSERT INTO secret.t (v) VALUES (CONCAT(@a, RAND())); INSERT INTO shop.t (v) VALUES (CONCAT(@b, RAND()))",
    );
    for (const { sql, file } of [load("secret"), load("shop"), load("secret")]) {
      await session.connection.query({ sql, infileStreamFactory: () => createReadStream(file) });
    }
    await session.sql("COMMIT");
    await replicates();
  });

  test("carries a transaction that spans many batches", async () => {
    const both = "UPDATE shop.t SET v = REPEAT('k', 4000); UPDATE secret.t SET v = REPEAT('secret', 200)";
    await replicates(
      `BEGIN; ${both}; UPDATE shop.t a JOIN secret.t b USING (id) SET a.v = 'k', b.v = 'secret'; COMMIT`,
    );
  });

  testWhere(flavour === "mariadb")("reads compressed events", async () => {
    await primary.sql("SET GLOBAL log_bin_compress = 1, GLOBAL log_bin_compress_min_len = 10");
    await replicates(
      ...["shop", "secret"].flatMap((database) => [
        `CREATE TABLE ${database}.z (v TEXT COMMENT '${database.repeat(50)}')`,
        `BEGIN; INSERT INTO ${database}.z VALUES (REPEAT('${database}', 500)); SAVEPOINT a_long_name; UPDATE ${database}.z SET v = 'short'; COMMIT`,
      ]),
    );
    await primary.sql("SET GLOBAL log_bin_compress = 0");
  });

  testWhere(flavour === "mariadb")("makes a plain ALTER of a two-phase one", async () => {
    const before = (await replicates("INSERT INTO shop.t (v) VALUES ('twice'), ('twice')")).length;
    const session = await primary.session();
    await session.sql("SET binlog_alter_two_phase = 1; ALTER TABLE shop.t ADD w INT; ALTER TABLE secret.t ADD w INT");
    await expect(session.sql("ALTER TABLE shop.t ADD UNIQUE (v(5))")).rejects.toThrow(/Duplicate/);
    const outlines = (await replicates()).slice(before).map(({ outline }) => outline.join());
    expect(outlines).toEqual(["COMMIT", "ALTER TABLE shop.t ADD w INT", "COMMIT", "COMMIT", "COMMIT", "COMMIT"]);
  });
});

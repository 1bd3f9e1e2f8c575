/** `undo`, judged by what the server holds after its own client has run the script. */

import { beforeAll, expect, test } from "vitest";
import { archived, inFolder } from "../archive/support.ts";
import {
  binrelay,
  describeEach,
  isMariadb,
  KINDS,
  runClient,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { COMMON, MARIADB, MYSQL, tablesOf } from "../rows/samples.ts";
import { rowsOf } from "../seed/support.ts";

describeEach(
  KINDS.filter((kind) => kind !== "mysql-5.7"),
  "undo",
  (kind) => {
    let server, relay, archive;
    const sequence = async () => Number(/\d+$/.exec(await server.gtids()));
    const apply = (input, ...args) => runClient("mariadb", args, { to: server, user: "root", input });

    /** Runs `sql`, and gives what `undo` says of its transactions. */
    async function undoOf(sql, ...args) {
      const first = (await sequence()) + 1;
      await server.sql(sql);
      const [gtids, last] = [await server.gtids(), await sequence()];
      const range = isMariadb(kind)
        ? gtids.replace(/\d+$/, `${first}..${last}`)
        : gtids.replace(/:.*/, `:${first}-${last}`);
      const isFromArchive = args.includes("--archive");
      await (isFromArchive ? archived(relay, server) : relay.caughtUp(server));
      return binrelay(["undo", ...(isFromArchive ? [] : ["--data-dir", relay.dataDir]), "--gtid", range, ...args]);
    }

    beforeAll(async () => {
      server = await startServer(kind, ["--binlog-row-metadata=FULL"]);
      ({ archive } = inFolder());
      relay = await startRelay({ source: server, config: { archive } });
      await server.sql(`CREATE DATABASE d; USE d; SET sql_mode = '', time_zone = '+00:00';
      CREATE TABLE \`it's, \`\`odd\`\`\` (id VARCHAR(9) PRIMARY KEY, note TEXT, changed TIMESTAMP DEFAULT '2020-01-01' ON UPDATE NOW(), twice INT AS (LENGTH(note) * 2) STORED);
      INSERT INTO \`it's, \`\`odd\`\`\` (id, note) VALUES ('a', 'one'), ('b', 'x''); DROP TABLE t0; -- \\\\');
      CREATE TABLE plain (id INT PRIMARY KEY, note TEXT); INSERT INTO plain VALUES (1, 'a'), (2, 'b')`);
    });

    test("reverses an UPDATE, a DELETE and an INSERT of every column type, from the archive", async () => {
      const samples = [...COMMON, ...(isMariadb(kind) ? MARIADB : MYSQL)].map(({ type, values }) => ({
        type,
        values: values.filter((value) => type !== "JSON" || !/decimal/i.test(value)),
      }));
      const tables = tablesOf(samples);
      for (const table of tables) await server.sql(table);
      const before = await rowsOf(server);
      const mistakes = tables.map((sql, n) => {
        const cleared = sql
          .split("INSERT")[0]
          .match(/\bc\d+(?= )/g)
          .map((column) => `${column} = NULL`);
        return `INSERT INTO t${n} SELECT * FROM t${n}; DELETE FROM t${n} LIMIT 3; UPDATE t${n} SET ${cleared}`;
      });
      const { code, stdout, stderr } = await undoOf(mistakes.join(";"), "--archive", archive.url);
      expect([code, stderr]).toEqual([0, expect.stringContaining("the script reverses")]);
      expect(await rowsOf(server)).not.toEqual(before);
      expect(await apply(stdout)).toMatchObject({ code: 0, stderr: "" });
      expect(await rowsOf(server)).toEqual(before);
    });

    test("keeps names and values as text, and restores a time that the server sets", async () => {
      const before = await rowsOf(server);
      const table = "`it's, ``odd```";
      const { stdout } = await undoOf(
        `UPDATE ${table} SET note = 'longer', changed = changed; DELETE FROM ${table} WHERE id = 'b'`,
        "--generated",
        "d.it's, `odd`.twice",
      );
      expect(await apply(stdout)).toMatchObject({ code: 0, stderr: "" });
      expect(await rowsOf(server)).toEqual(before);
    });

    test.each([[[]], [["--force"]]])(
      "changes nothing if a row has changed since, even in case alone (%j)",
      async (args) => {
        const { stdout } = await undoOf("UPDATE plain SET note = CONCAT(note, 'x')");
        await server.sql("UPDATE plain SET note = UPPER(note) WHERE id = 1");
        const before = await rowsOf(server);
        expect((await apply(stdout, ...args)).stderr).toContain("a row of d.plain has changed since");
        expect(await rowsOf(server)).toEqual(before);
      },
    );

    test.each([
      ["VARCHAR(9)", "VARCHAR(2)", "'longer'"],
      ["DECIMAL(5,2)", "DECIMAL(5,1)", "1.25"],
      ["ENUM('a','b')", "ENUM('b','a')", "'a'"],
      ["SET('a','b')", "SET('b','a')", "'a'"],
    ])("changes nothing if a %s has become a %s, which would store another value", async (was, is, value) => {
      await server.sql(`DROP TABLE IF EXISTS altered; CREATE TABLE altered (id INT PRIMARY KEY, v ${was});
        INSERT INTO altered VALUES (1, ${value})`);
      const { stdout } = await undoOf(was.startsWith("SET") ? "UPDATE altered SET v = NULL" : "DELETE FROM altered");
      await server.sql(`ALTER TABLE altered MODIFY v ${is}`);
      expect((await apply(stdout)).stderr).toContain("no longer fits its columns");
      expect(await server.sql("SELECT v FROM altered WHERE v IS NOT NULL")).toEqual([]);
    });

    test("leaves a table that cannot roll back alone under --force, and the session as it was", async () => {
      await server.sql("CREATE TABLE loose (n INT) ENGINE = MyISAM; INSERT INTO loose VALUES (1), (2)");
      const { stdout } = await undoOf("DELETE FROM loose WHERE n = 1; UPDATE loose SET n = 3");
      const applied = await apply(`${stdout} SELECT CONCAT('checks ', @@foreign_key_checks + 0);`, "--force");
      expect(applied.stderr).toContain("cannot roll back");
      expect(applied.stdout).toContain("checks 1\n");
      expect(await server.sql("SELECT n FROM loose")).toEqual([{ n: 3 }]);
    });

    test("keeps backslashes as text, in Shift JIS columns and for a client set to GBK", async () => {
      await server.sql(`CREATE TABLE \`back\\\` (u TEXT CHARSET utf8mb4, s TEXT CHARSET sjis);
        INSERT INTO \`back\\\` VALUES (CONCAT(_utf8mb4 x'e4b8ad5c', "'; DO 1; -- "), x'615c')`);
      const before = await rowsOf(server);
      const { stdout } = await undoOf("DELETE FROM `back\\`");
      expect(await apply(stdout, "--default-character-set=gbk")).toMatchObject({ code: 0, stderr: "" });
      expect(await rowsOf(server)).toEqual(before);
    });

    testWhere(isMariadb(kind))("passes over a sequence, and refuses a GTID that no transaction has", async () => {
      await server.sql("CREATE SEQUENCE s; CREATE TABLE numbered (n INT)");
      const { stdout } = await undoOf("INSERT INTO numbered VALUES (NEXTVAL(s))");
      expect(await apply(stdout)).toMatchObject({ code: 0, stderr: "" });
      expect(await server.sql("SELECT n FROM numbered")).toEqual([]);

      const skipped = (await server.gtids()).replace(/\d+$/, (last) => `${Number(last) + 1}`);
      const jump = `SET gtid_seq_no = ${(await sequence()) + 2}; INSERT INTO numbered VALUES (5)`;
      expect(await undoOf(jump, "--gtid", skipped)).toMatchObject({
        code: 1,
        stdout: "",
        stderr: expect.stringContaining(`${skipped} is not among`),
      });
    });

    test("says what it cannot reverse, and takes only the chosen table", async () => {
      const sql = `CREATE TABLE other (n INT); INSERT INTO other VALUES (1); SET binlog_row_image = MINIMAL; UPDATE plain SET note = 'm';
      SET binlog_row_image = FULL, binlog_format = STATEMENT; DELETE FROM plain WHERE id = 9; SET binlog_format = ROW`;
      const { code, stdout, stderr } = await undoOf(sql, "--table", "d.plain");
      expect(code).toBe(1);
      expect(stderr.match(/(?<=not reversed: \S+ ).*/g)).toEqual([
        expect.stringMatching(/^the rows of d.plain: its rows lack id, and need binlog_row_image=FULL/),
        "a statement: DELETE ...",
      ]);
      expect(stdout).not.toContain("other");
    });

    test("warns of a cascade, and fails rather than fire a trigger", async () => {
      await server.sql(
        `CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES plain (id) ON DELETE CASCADE); INSERT INTO child VALUES (2)`,
      );
      const { stdout } = await undoOf("DELETE FROM plain WHERE id = 2");
      await server.sql("CREATE TRIGGER noted AFTER INSERT ON plain FOR EACH ROW INSERT INTO other VALUES (2)");
      expect((await apply(stdout)).stderr).toContain("d.plain has triggers");
      await server.sql("DROP TRIGGER noted");
      expect((await apply(stdout)).stdout).toContain("d.child may have had changes by a cascade");
      expect(await server.value("SELECT COUNT(*) FROM plain")).toBe(2);
    });

    test("chooses by time", async () => {
      await server.sql(
        "SET timestamp = 2000000000; INSERT INTO plain VALUES (7, ''); SET timestamp = 2000000010; INSERT INTO plain VALUES (8, '')",
      );
      await relay.caughtUp(server);
      const times = ["--start-time", "2033-05-18T03:33:20", "--stop-time", "2033-05-18T03:33:30"];
      await apply((await binrelay(["undo", "--data-dir", relay.dataDir, ...times])).stdout);
      expect(await server.sql("SELECT id FROM plain WHERE id > 2")).toEqual([{ id: 8 }]);
      const beyond = await binrelay(["undo", "--data-dir", relay.dataDir, ...times.with(3, "2034-01-01")]);
      expect(beyond.stderr).toContain("before --stop-time");
    });
  },
);

/** `undo`, judged by what the server holds after its own client has run the script. */

import { beforeAll, expect, test } from "vitest";
import { binrelay, describeEach, isMariadb, KINDS, runClient, startRelay, startServer } from "../harness/index.ts";
import { COMMON, MARIADB, MYSQL, tablesOf } from "../rows/samples.ts";
import { rowsOf } from "../seed/support.ts";

describeEach(
  KINDS.filter((kind) => kind !== "mysql-5.7"),
  "undo",
  (kind) => {
    let server, relay;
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
      await relay.caughtUp(server);
      return binrelay(["undo", "--data-dir", relay.dataDir, "--gtid", range, ...args]);
    }

    beforeAll(async () => {
      server = await startServer(kind, ["--binlog-row-metadata=FULL"]);
      relay = await startRelay({ source: server });
      await server.sql(`CREATE DATABASE d; USE d; SET sql_mode = '', time_zone = '+00:00';
      CREATE TABLE \`it's, \`\`odd\`\`\` (id VARCHAR(9) PRIMARY KEY, note TEXT, changed TIMESTAMP DEFAULT '2020-01-01' ON UPDATE NOW(), twice INT AS (LENGTH(note) * 2) STORED);
      INSERT INTO \`it's, \`\`odd\`\`\` (id, note) VALUES ('a', 'one'), ('b', 'x''); DROP TABLE t0; -- \\\\');
      CREATE TABLE plain (id INT PRIMARY KEY, note TEXT); INSERT INTO plain VALUES (1, 'a'), (2, 'b')`);
    });

    test("reverses an UPDATE, a DELETE and an INSERT of every column type", async () => {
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
      const { code, stdout, stderr } = await undoOf(mistakes.join(";"));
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

    test("says what it cannot reverse, and takes only the chosen table", async () => {
      const sql = `CREATE TABLE other (n INT); INSERT INTO other VALUES (1); SET binlog_row_image = MINIMAL; UPDATE plain SET note = 'm';
      SET binlog_row_image = FULL, binlog_format = STATEMENT; DELETE FROM plain WHERE id = 9; SET binlog_format = ROW`;
      const { code, stdout, stderr } = await undoOf(sql, "--table", "d.plain");
      expect(code).toBe(1);
      expect(stderr.match(/(?<=not reversed: \S+ ).*/g)).toEqual([
        "the rows of d.plain: its rows were logged without binlog_row_image=FULL",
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
    });
  },
);

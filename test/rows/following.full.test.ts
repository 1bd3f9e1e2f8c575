/** `mask` follows its columns through what an administrator does to their tables. Each test has a database of its own. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterEach, beforeAll, beforeEach, expect, test } from "vitest";
import { describeEach, FLAVOURS, isMariadb, mysqlAtLeast, runClient, tempDir, testWhere } from "../harness/index.ts";
import { hmac, type MaskedFeed, startMaskedFeed } from "./masked-feed.ts";

const COLUMNS = "(id INT PRIMARY KEY, email VARCHAR(99), note VARCHAR(99))";

describeEach(FLAVOURS, "a masked column", (kind) => {
  const logsNames = kind === "mariadb-11.8" || kind === "mysql-8";
  const rule = (table: string, name: string, position: number) =>
    ({ table, with: "hash", ...(logsNames ? { column: name } : { column: position, charset: "utf8mb4" }) }) as const;
  let feed: MaskedFeed;
  let db: string;
  let count = 0;
  const sql = (text: string) => feed.primary.sql(text);
  const unlogged = (text: string) =>
    Promise.all(
      [feed.primary, feed.replica].map((server) =>
        server.sql(`USE ${db}; SET sql_log_bin = 0; ${text}; SET sql_log_bin = 1`),
      ),
    );
  const touch = (table: string, column = "email") =>
    sql(
      `INSERT INTO ${table} (id, ${column}) VALUES (${++count + 100}, 'secret-new'); UPDATE ${table} SET id = id + 1000; DELETE FROM ${table} WHERE id = 1002`,
    );
  const expectMasked = async (...tables: string[]) => {
    await feed.expectApplied();
    for (const table of tables) await feed.expectMasked(table.includes(".") ? table : `${db}.${table}`);
  };

  beforeAll(async () => {
    const columns = [rule("*.customers", "email", 2), rule("*.keyed", "id", 1), rule("typo.customers", "email", 2)];
    feed = await startMaskedFeed(kind, { logsNames, options: { columns } });
  });

  beforeEach(async () => {
    db = `shop${++count}`;
    await sql(`CREATE DATABASE ${db}; USE ${db}; CREATE TABLE customers ${COLUMNS};
      INSERT INTO customers VALUES (1, 'secret-é', 'a'), (2, 'secret-2', 'b')`);
  });

  afterEach(async () => {
    // A test that fails at a halt is not to fail the rest.
    for (let halt = await feed.settle(); halt; halt = await feed.settle())
      await feed.resume(halt.decisions.includes("drop") ? "drop" : "keep");
    feed.expectNoMarker();
  });

  test.each<[string, string, string, string?]>([
    [
      "a rename, with a new column of its name",
      "ALTER TABLE customers CHANGE email email_old VARCHAR(99), ADD email VARCHAR(99)",
      "customers",
      "email_old",
    ],
    [
      "a column dropped and added again",
      "DELETE FROM customers; ALTER TABLE customers DROP email, ADD email VARCHAR(99)",
      "customers",
    ],
    [
      "statements that name it and leave it there",
      `RENAME TABLE customers TO b; CREATE TABLE IF NOT EXISTS b (x INT)${isMariadb(kind) ? "; DROP VIEW IF EXISTS b" : ""}`,
      "b",
    ],
    [
      "a rename in other letters",
      "alter table `customers` change column `EMAIL` `Contact` text",
      "customers",
      "contact",
    ],
    [
      "columns added around it",
      "ALTER TABLE customers ADD a INT FIRST, ADD town VARCHAR(99) AFTER id, ADD (b INT, c INT)",
      "customers",
    ],
    ["a new order", "ALTER TABLE customers MODIFY note VARCHAR(99) FIRST, MODIFY id INT AFTER email", "customers"],
    [
      "a column dropped before it",
      "ALTER TABLE customers MODIFY note VARCHAR(99) AFTER id; ALTER TABLE customers DROP note",
      "customers",
    ],
    ["a chain of renames", "RENAME TABLE customers TO a, a TO b; ALTER TABLE b RENAME TO c, ADD x INT FIRST", "c"],
    [
      "a move to another database",
      "CREATE DATABASE elsewhere; RENAME TABLE customers TO elsewhere.people",
      "elsewhere.people",
    ],
    ["a copy made with LIKE", "CREATE TABLE spare LIKE customers; INSERT INTO spare SELECT * FROM customers", "spare"],
    [
      "a table made again in another order",
      "DROP TABLE customers; CREATE TABLE customers (id INT PRIMARY KEY, note VARCHAR(99), email VARCHAR(99))",
      "customers",
    ],
    ["another character set", "ALTER TABLE customers DROP PRIMARY KEY, CONVERT TO CHARACTER SET latin1", "customers"],
    [
      "the steps of gh-ost",
      `CREATE TABLE _any_gho LIKE customers; ALTER TABLE _any_gho ADD x INT FIRST;
       insert /* gh-ost */ ignore into _any_gho (id, email, note) (select id, email, note from customers force index (PRIMARY) where (id > 0) lock in share mode);
       RENAME TABLE customers TO _any_del, _any_gho TO customers; DROP TABLE _any_del`,
      "customers",
    ],
    [
      "an exchanged partition",
      `ALTER TABLE customers PARTITION BY HASH (id) PARTITIONS 1; CREATE TABLE part ${COLUMNS};
       ALTER TABLE customers EXCHANGE PARTITION p0 WITH TABLE part`,
      "part",
    ],
  ])("stays masked through %s, without a halt", async (_, change, table, column) => {
    await sql(change);
    await touch(table, column);
    await expectMasked(table);
  });

  testWhere(kind === "mariadb-11.8")("stays masked in a partition that becomes a table", async () => {
    await sql(`ALTER TABLE customers PARTITION BY RANGE (id) (PARTITION p0 VALUES LESS THAN (9), PARTITION p1 VALUES LESS THAN MAXVALUE);
      ALTER TABLE customers CONVERT PARTITION p0 TO TABLE early`);
    await touch("early");
    await expectMasked("early");
  });

  test("stays masked under its new name after a kill, and the status says where it went", async () => {
    await sql("RENAME TABLE customers TO clients");
    await feed.expectApplied();
    await feed.relay.kill();
    await feed.configure({});
    await touch("clients");
    await expectMasked("clients");
    expect(await feed.notes()).toContain(`${db}.clients: email (column 2) has taken over the mask of *.customers`);
    expect(await feed.notes()).toMatch(/the rule for typo.customers, column \w+, matches nothing/);
  });

  test("stays masked in a swap with an open table, at which the feed halts", async () => {
    await sql(`CREATE TABLE other ${COLUMNS}; INSERT INTO other VALUES (1, NULL, 'x');
      RENAME TABLE customers TO t, other TO customers, t TO other`);
    await touch("other");
    await touch("customers");
    expect(await feed.halt()).toMatch(/masked differently/);
    await feed.resume("keep");
    await expectMasked("other", "customers");
  });

  test("stays masked when it swaps names with an open column", async () => {
    await sql(
      "UPDATE customers SET note = NULL; ALTER TABLE customers CHANGE email note VARCHAR(99), CHANGE note email VARCHAR(99)",
    );
    await touch("customers", "note");
    if (logsNames) {
      expect(await feed.halt()).toMatch(/note becomes email, which is masked/);
      await feed.resume("keep");
    }
    await expectMasked("customers");
  });

  test("is not given away by generated columns, defaults or a trigger's copy", async () => {
    const defaults =
      kind === "mysql-5.7" ? "" : "ALTER TABLE customers ADD spare VARCHAR(99) DEFAULT (CONCAT(email, '!'));";
    await sql(`DELETE FROM customers; ALTER TABLE customers ADD loud VARCHAR(99) AS (UPPER(email)) STORED, ADD short VARCHAR(9) AS (LEFT(loud, 9)) VIRTUAL;
      ${isMariadb(kind) ? defaults : ""} CREATE TABLE audit (id INT, was VARCHAR(99));
      CREATE TRIGGER noted AFTER UPDATE ON customers FOR EACH ROW INSERT INTO audit (id, was) VALUES (OLD.id, OLD.email)`);
    await touch("customers");
    await expectMasked("audit");
    // Older servers do not compute a stored column that a row leaves out.
    const loud = kind === "mariadb-10.11" || kind === "mysql-5.7" ? null : hmac("secret-new").toUpperCase();
    expect(await feed.replica.sql(`SELECT loud, short FROM ${db}.customers`)).toEqual([
      { loud, short: loud?.slice(0, 9) ?? null },
    ]);
  });

  test.each([
    ["INT", "BIGINT", "5), (-7", "3000000000), (-9000000000"],
    ["TINYINT UNSIGNED", "INT UNSIGNED", "5), (200", "300), (4000000000"],
    ["VARCHAR(20)", "VARCHAR(80)", "'secret-1'), ('secret-é'", "'secret-3'), (REPEAT('secret', 9)"],
    ["DECIMAL(4,1)", "DECIMAL(9,3)", "5.5), (-100", "5.555), (12345.6"],
    ["DATETIME", "DATETIME(3)", "'2020-01-01'), ('2020-01-02'", "'2020-01-01 00:00:00.5'), ('2021-01-01'"],
  ])("keeps its hashes as a key goes from %s to %s", async (narrow, wide, before, after) => {
    const rows = (values: string) => `(${values})`;
    await sql(
      `CREATE TABLE keyed (id ${narrow} PRIMARY KEY, n INT DEFAULT 0); INSERT INTO keyed (id) VALUES ${rows(before)}`,
    );
    await sql(
      `ALTER TABLE keyed MODIFY id ${wide}; INSERT INTO keyed (id) VALUES ${rows(after)}; UPDATE keyed SET n = 1`,
    );
    await feed.expectApplied();
    expect(await feed.replica.value(`SELECT COUNT(*) FROM ${db}.keyed WHERE n = 1`)).toBe(4);
  });

  test("gives a new foreign key the hashes of its widened parent", async () => {
    await feed.add({ columns: [rule(`${db}.child`, "id", 1)] });
    await sql(`CREATE TABLE keyed (id INT PRIMARY KEY); INSERT INTO keyed VALUES (1); ALTER TABLE keyed MODIFY id BIGINT;
      CREATE TABLE child (id BIGINT, FOREIGN KEY (id) REFERENCES keyed (id)); INSERT INTO child VALUES (1)`);
    await feed.expectApplied();
    expect(await feed.replica.value(`SELECT COUNT(*) FROM ${db}.child JOIN ${db}.keyed USING (id)`)).toBe(1);
  });

  test("halts after a rename that may have been of a temporary table", async () => {
    await sql(`RENAME TABLE customers TO b; SET binlog_format = MIXED; CREATE TEMPORARY TABLE b (x INT);
      ALTER TABLE b RENAME TO c; DROP TEMPORARY TABLE c; SET binlog_format = ROW`);
    await touch("b");
    // MySQL 8 logs no temporary table in mixed format.
    if (kind !== "mysql-8") await feed.add({ confirm: [/add (\w+) to confirm/.exec(await feed.halt())?.[1] ?? ""] });
    await expectMasked("b");
  });

  test("halts at a type that cannot hold its hashes, and goes on as advised", async () => {
    await sql(
      "CREATE TABLE keyed (id BIGINT PRIMARY KEY); INSERT INTO keyed VALUES (1); DELETE FROM keyed; ALTER TABLE keyed MODIFY id INT; INSERT INTO keyed VALUES (2)",
    );
    expect(await feed.halt()).toMatch(/cannot hold its hashes/);
    await feed.resume("keep");
    await feed.expectApplied();
    expect(await feed.replica.value(`SELECT COUNT(*) FROM ${db}.keyed WHERE id <> 2`)).toBe(1);
  });

  test("halts at an unlogged change, which no decision passes, until the rules are checked", async () => {
    await feed.expectApplied();
    await unlogged("ALTER TABLE customers CHANGE email moved VARCHAR(99), ADD email VARCHAR(30) AFTER id");
    await sql("INSERT INTO customers (id, moved) VALUES (8, 'secret-8'); DELETE FROM customers WHERE id = 9");
    await sql("INSERT INTO customers (id, moved) VALUES (9, 'secret-9'); DELETE FROM customers WHERE id = 9");
    expect(await feed.halt()).toMatch(/binlog does not show|cannot keep its hashes/);
    expect((await feed.resume("keep")).code).not.toBe(0);
    await feed.resume("drop");
    const reason = await feed.halt();
    expect(reason).toMatch(/binlog does not show|cannot keep its hashes/);
    // Where names are logged, the rule for `email` now meets the new column, which is too short for the old hashes.
    const confirm = logsNames ? [/Add (\w+) to confirm/.exec(reason)?.[1] ?? ""] : [];
    await feed.add({ columns: [rule(`${db}.customers`, "moved", 3)], confirm });
    await feed.expectApplied();
  });

  test("goes on after an unlogged change once its code is confirmed", async () => {
    await feed.expectApplied();
    await unlogged("ALTER TABLE customers ADD town VARCHAR(30)");
    await touch("customers");
    if (!logsNames) await feed.add({ confirm: [/add (\w+) to confirm/.exec(await feed.halt())?.[1] ?? ""] });
    await expectMasked("customers");
  });

  test("halts at rows of a table that was renamed unlogged", async () => {
    await feed.expectApplied();
    await unlogged("RENAME TABLE customers TO hidden");
    await touch("hidden");
    expect(await feed.halt()).toMatch(/may hold a copy of/);
    await feed.add({ columns: [rule(`${db}.hidden`, "email", 2)] });
    await expectMasked("hidden");
  });

  // Before 8.0.21, MySQL with GTIDs refuses CREATE TABLE ... SELECT.
  const createsFromQuery = isMariadb(kind) || mysqlAtLeast(kind, "8.0.21");
  test.each([
    ...(createsFromQuery ? ["CREATE TABLE bak AS SELECT * FROM customers"] : []),
    `CREATE TABLE bak ${COLUMNS}; INSERT INTO bak (id, email) SELECT id, LOWER(email) FROM customers`,
    `CREATE VIEW v AS SELECT id, email AS e, note FROM customers; CREATE TABLE bak ${COLUMNS}; INSERT INTO bak SELECT * FROM v`,
    `CREATE TABLE bak ${COLUMNS}; CREATE VIEW v AS SELECT * FROM bak; INSERT INTO v /*!50000SELECT*/ * FROM customers`,
    `CREATE TABLE bak ${COLUMNS}; CREATE TABLE orders (id INT); CREATE TRIGGER t AFTER INSERT ON orders FOR EACH ROW
       INSERT INTO bak (id, email) SELECT id, email FROM customers WHERE id = NEW.id; INSERT INTO orders VALUES (1)`,
    `CREATE TABLE bak ${COLUMNS}; CREATE TABLE orders (id INT); CREATE TRIGGER t AFTER INSERT ON orders FOR EACH ROW
       BEGIN DECLARE v TEXT; SELECT email INTO v FROM customers WHERE id = 2; INSERT INTO bak (id, email) VALUES (1, v); END;
     INSERT INTO orders VALUES (1)`,
    `ALTER TABLE customers ADD UNIQUE (email); CREATE TABLE bak (id INT, email VARCHAR(99), FOREIGN KEY (email) REFERENCES customers (email));
     INSERT INTO bak VALUES (1, 'secret-2')`,
    `CREATE TABLE bak ${COLUMNS}; SET sql_mode = 'ANSI_QUOTES'; INSERT INTO bak SELECT id, "email", note FROM customers;
     SET sql_mode = DEFAULT`,
    `CREATE TABLE bak ${COLUMNS}; CREATE TABLE o ${COLUMNS}; CREATE VIEW v AS SELECT * FROM o; CREATE VIEW w AS SELECT * FROM v;
     DROP TABLE o; RENAME TABLE customers TO o; INSERT INTO bak SELECT * FROM w`,
    ...["DROP TABLE bak", "RENAME TABLE bak TO earlier"].map(
      (rotation) => `CREATE TABLE bak ${COLUMNS};
        CREATE TRIGGER t AFTER UPDATE ON customers FOR EACH ROW INSERT INTO bak (id, email) VALUES (OLD.id, OLD.email);
        ${rotation}; CREATE TABLE bak ${COLUMNS}; UPDATE customers SET note = 'x'`,
    ),
    ...(kind === "mysql-5.7"
      ? []
      : [
          `CREATE TABLE bak ${COLUMNS}; INSERT INTO bak SELECT id, j.v, note
           FROM customers, JSON_TABLE(JSON_ARRAY(email), '$[*]' COLUMNS (v TEXT PATH '$')) j`,
        ]),
  ])("halts at a copy until that has a rule: %s", async (copy) => {
    await sql(copy);
    expect(await feed.halt()).toMatch(/may hold a copy of/);
    await feed.add({ columns: [rule(`${db}.bak`, "email", 2)] });
    await expectMasked("bak");
  });

  test("halts again at the later rows of a copy whose rows were dropped", async () => {
    await sql(`CREATE TABLE bak ${COLUMNS}; INSERT INTO bak SELECT * FROM customers; UPDATE bak SET note = 'x'`);
    for (const _ of ["the copy", "the update"]) {
      expect(await feed.halt()).toMatch(/may hold a copy of/);
      await feed.resume("drop");
    }
    await feed.expectApplied();
  });

  test.each([
    "UPDATE customers SET note = email WHERE id = 1",
    "INSERT INTO customers (id) VALUES (1) ON DUPLICATE KEY UPDATE note = email",
    "INSERT INTO customers VALUES (3, 'secret-3', UPPER(email))",
    `SET sql_mode = 'ANSI_QUOTES'; UPDATE customers SET "note" = "email"; SET sql_mode = DEFAULT`,
    "SET NAMES latin1; ALTER TABLE customers CHANGE email `é` VARCHAR(99); UPDATE customers SET note = `é`; SET NAMES utf8mb4",
    ...(mysqlAtLeast(kind, "8.0.19")
      ? ["INSERT INTO customers VALUES (1, 'secret', '') AS new (a, b, c) ON DUPLICATE KEY UPDATE note = b"]
      : []),
  ])("halts at a copy to another of its table's columns: %s", async (copy) => {
    await sql(copy);
    expect(await feed.halt()).toMatch(/note may hold a copy of/);
    await feed.add({ columns: [rule(`${db}.customers`, "note", 3)] });
    await feed.expectApplied();
  });

  test("halts at a copy that LOAD DATA makes", async () => {
    const file = join(tempDir(), "customers.tsv");
    writeFileSync(file, "3\tsecret-3\n");
    const load = `LOAD DATA LOCAL INFILE '${file}' INTO TABLE customers CHARACTER SET utf8mb4 (id, email) SET note = email`;
    await sql("SET GLOBAL local_infile = ON");
    const loaded = await runClient("mariadb", ["--local-infile", db], { to: feed.primary, user: "root", input: load });
    expect(loaded.code, loaded.output).toBe(0);
    expect(await feed.halt()).toMatch(/note may hold a copy of/);
  });

  test("does not halt at queries that only choose rows by it", async () => {
    await sql(`CREATE TABLE stats (id INT, note VARCHAR(99));
      INSERT INTO stats SELECT COUNT(*), MAX(note) FROM customers WHERE email LIKE 'secret%';
      UPDATE stats s JOIN customers c ON c.email > s.note SET s.id = c.id * 2;
      UPDATE customers SET note = 'n', email = CONCAT(email, 'x') WHERE email = 'secret-2'`);
    await expectMasked("stats", "customers");
  });

  test("cannot be kept in a statement whose values are not shown", async () => {
    await sql(
      "SET @v = 'secret'; SET binlog_format = STATEMENT; INSERT INTO customers (id, email) VALUES (5, @v); SET binlog_format = ROW",
    );
    expect(await feed.halt()).toMatch(/binlog_format=ROW/);
    expect((await feed.resume("keep")).code).not.toBe(0);
    await feed.resume("drop");
    await feed.expectApplied();
  });

  test("is not kept by a decision on the statement before it", async () => {
    await sql(`SET binlog_format = STATEMENT; BEGIN; UPDATE customers SET note = 'shown';
      INSERT INTO customers (id, email) VALUES (5, 'secret'); COMMIT; SET binlog_format = ROW`);
    expect((await feed.settle())?.statement).toContain("shown");
    await feed.resume("keep");
    await feed.configure({});
    expect((await feed.settle())?.statement).toContain("INSERT");
    await feed.resume("drop");
    await feed.expectApplied();
    expect(await feed.replica.sql(`SELECT note FROM ${db}.customers`)).toEqual([{ note: "shown" }, { note: "shown" }]);
  });

  testWhere(createsFromQuery)("is not in the rows of a tool's copy that is made from a query", async () => {
    await sql("CREATE TABLE _customers_new SELECT * FROM customers");
    expect(await feed.halt()).toMatch(/may hold a copy of/);
    await feed.resume("drop");
    await feed.expectApplied();
    expect(await feed.replica.value(`SELECT COUNT(*) FROM ${db}._customers_new`)).toBe(0);
  });

  testWhere(mysqlAtLeast(kind, "8.0.31"))("is not given away by a histogram", async () => {
    await sql("ANALYZE TABLE customers UPDATE HISTOGRAM ON email");
    const data = await feed.primary.value(
      "SELECT CAST(histogram AS CHAR) FROM information_schema.column_statistics WHERE schema_name = ?",
      [db],
    );
    await feed.primary.sql(
      "ANALYZE TABLE customers DROP HISTOGRAM ON email; ANALYZE TABLE customers UPDATE HISTOGRAM ON email USING DATA ?",
      [data],
    );
    await feed.expectApplied();
    expect(await feed.replica.value("SELECT COUNT(*) FROM information_schema.column_statistics")).toBe(0);
  });

  testWhere(mysqlAtLeast(kind, "8.0.30"))("halts where a generated key may have shifted its position", async () => {
    const position = { table: `${db}.loose`, with: "hash" } as const;
    await feed.add({ columns: [{ ...position, column: 2 }] });
    await sql(`SET sql_generate_invisible_primary_key = ON; CREATE TABLE loose (id INT, email VARCHAR(99));
      SET sql_generate_invisible_primary_key = OFF; INSERT INTO loose VALUES (1, 'secret')`);
    expect(await feed.halt()).toMatch(/invisible key/);
    await feed.configure({ columns: [...(feed.options().columns ?? []).slice(0, -1), { ...position, column: 3 }] });
    await expectMasked("loose");
  });

  testWhere(kind === "mysql-5.7")("passes the DELETE that a restart logs for a MEMORY table", async () => {
    await sql("ALTER TABLE customers ENGINE = MEMORY");
    await feed.expectApplied();
    await feed.primary.restart();
    await sql(`SELECT * FROM ${db}.customers`);
    await expectMasked("customers");
  });
});

describeEach(["mariadb-10.11"], "mask in a chain", (kind) => {
  test("knows a table by its source name, and follows a rename that an earlier plugin drops", async () => {
    const feed = await startMaskedFeed(kind, {
      logsNames: true,
      before: [
        { [fileURLToPath(new URL("drop-renames.js", import.meta.url))]: {} },
        { rewrite: { databases: { shop: "mid" } } },
        { rewrite: { tables: { "mid.customers": "clients" } } },
      ],
      options: { columns: [{ table: "shop.cust*", column: "email", with: "hash" }] },
    });
    await feed.primary.sql(
      `CREATE DATABASE shop; USE shop; CREATE TABLE customers ${COLUMNS}; INSERT INTO customers VALUES (1, 'secret', 'a')`,
    );
    await feed.expectApplied();
    await feed.expectMasked("shop.customers", "mid.clients");
    await feed.replica.sql("RENAME TABLE mid.clients TO mid.back");
    await feed.primary.sql(
      "RENAME TABLE customers TO gone; RENAME TABLE gone TO back; UPDATE back SET email = 'secret-2'",
    );
    await feed.expectApplied();
    await feed.expectMasked("shop.back", "mid.back");
  });

  test("is not passed by a decision that was meant for an earlier plugin", async () => {
    const feed = await startMaskedFeed(kind, {
      logsNames: true,
      before: [{ filter: { exclude: ["shop.gone"] } }],
      options: { columns: [{ table: "shop.customers", column: "email", with: "hash" }] },
    });
    await feed.primary.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE customers ${COLUMNS}; CREATE TABLE gone (id INT);
      SET binlog_format = STATEMENT; BEGIN; INSERT INTO customers SELECT id, 'secret', '' FROM gone;
      INSERT INTO customers VALUES (1, 'secret', 'a'); COMMIT`);
    expect(await feed.settle()).toMatchObject({ plugin: "filter" });
    await feed.resume("keep");
    for (const statement of ["SELECT id", "VALUES"]) {
      expect(await feed.settle()).toMatchObject({ plugin: "mask", statement: expect.stringContaining(statement) });
      await feed.resume("drop");
    }
    await feed.expectApplied();
  });

  test("with unlisted, passes only what is listed", async () => {
    const feed = await startMaskedFeed(kind, {
      logsNames: true,
      options: {
        unlisted: "null",
        columns: [{ table: "shop.customers", column: "email", with: "hash" }],
        keep: ["shop.products", "shop.customers.id", "shop.customers.note"],
      },
    });
    const { primary, replica } = feed;
    await primary.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE customers ${COLUMNS}; CREATE TABLE products (id INT); INSERT INTO products VALUES (1);
      ALTER TABLE customers ADD tax VARCHAR(20); INSERT INTO customers VALUES (1, 'secret', 'a', 'secret-tax');
      SET binlog_annotate_row_events = OFF; CREATE TABLE bak AS SELECT * FROM customers; UPDATE bak SET note = 'b'`);
    await feed.expectApplied();
    await feed.expectMasked("shop.products");
    expect(await replica.sql("SELECT * FROM shop.customers")).toEqual([
      { id: 1, email: hmac("secret"), note: "a", tax: null },
    ]);
    expect(await replica.value("SELECT COUNT(*) FROM shop.bak")).toBe(0);
    expect(await feed.notes()).toContain("shop.bak is not listed");

    await primary.sql("ALTER TABLE customers DROP note, RENAME COLUMN tax TO note; UPDATE customers SET id = 2");
    await feed.expectApplied();
    expect(await replica.sql("SELECT id, note FROM shop.customers")).toEqual([{ id: 2, note: null }]);

    await feed.configure({ unlisted: "halt" });
    await primary.sql("CREATE TABLE news (id INT); INSERT INTO news VALUES (1)");
    expect(await feed.halt()).toMatch(/rows of shop.news .* column id is not listed/);
    await feed.add({ keep: ["shop.news"] });
    await feed.expectApplied();
    await feed.expectMasked("shop.news");
  });
});

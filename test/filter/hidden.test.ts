/** Effects that a statement does not show, names that a server derives, and what follows a decision. */

import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  eventually,
  FIRST_POSITION,
  FLAVOURS,
  isMariadb,
  mysqlAtLeast,
  type Relay,
  replicateFrom,
  type Server,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { bytesOf, feedFiles, occurrences } from "./contents.ts";
import { applied, byHand, type Decision, decideAll, FEED, feedOf } from "./operator.ts";

const COPY = "shop_reporting_copy";
const EXCLUDE = { exclude: ["shop.cards*", "other"] };
const TABLES = { "shop.orders": "purchases", "shop.items": "goods", "shop.moved": "far.moved" };

const chain = (filter: object, tables: object = TABLES) =>
  feedOf([{ filter }, { rewrite: { databases: { shop: COPY }, tables } }]);

describeEach(FLAVOURS, "a filtering and renaming feed of a source in mixed format", (kind) => {
  let primary: Server;
  let replica: Server;
  let relay: Relay;

  beforeAll(async () => {
    const common = ["--log-bin-trust-function-creators"];
    // Before 8.0.21, MySQL with GTIDs refuses CREATE TABLE ... SELECT.
    if (!isMariadb(kind) && !mysqlAtLeast(kind, "8.0.21"))
      common.push("--gtid-mode=OFF", "--enforce-gtid-consistency=OFF");
    const logsText = isMariadb(kind) ? "--binlog-annotate-row-events" : "--binlog-rows-query-log-events";
    [primary, replica] = await Promise.all([
      startServer(kind, [...common, logsText, "--binlog-format=MIXED"]),
      startServer(kind, common),
    ]);
    relay = await startRelay({ source: primary, config: chain(EXCLUDE) });
    await primary.sql(`CREATE DATABASE shop; CREATE DATABASE other; CREATE DATABASE far; USE shop;
      CREATE TABLE cards (id INT PRIMARY KEY, v VARCHAR(40)); INSERT cards VALUES (1, 'SECRET');
      CREATE TABLE orders (id INT PRIMARY KEY, amount INT); INSERT orders VALUES (1, 5), (2, 7)`);
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay, { position: FIRST_POSITION });
  });

  const unexpected = (reason: string): never => expect.unreachable(`The feed halted: ${reason}`);

  /** Runs SQL on the source, and has the replica apply it. Gives the reasons of the halts on the way. */
  async function run(sql: string, decide?: Decision | (() => Promise<Decision>)): Promise<string[]> {
    await primary.sql(sql);
    const reasons = await decideAll(relay, primary, typeof decide === "string" ? () => decide : (decide ?? unexpected));
    await applied(replica, relay);
    return reasons;
  }

  const inRowFormat = (sql: string) => `SET binlog_format = ROW; ${sql}; SET binlog_format = MIXED`;
  const one = (text: string) => [expect.stringContaining(text)];
  const column = async (sql: string) => (await replica.sql(sql)).map((row) => Object.values(row)[0]);
  const tablesLike = (pattern: string) => column(`SHOW TABLES FROM ${COPY} LIKE '${pattern}'`);
  const same = async (table: string, renamed = table) =>
    expect(await replica.sql(`SELECT * FROM ${COPY}.${renamed}`)).toEqual(
      await primary.sql(`SELECT * FROM shop.${table}`),
    );

  test("check and the status say once that filtering is best effort", async () => {
    const { stdout } = await binrelay(["check", "--config", relay.configFile]);
    expect(stdout.match(/best effort/g)).toHaveLength(1);
    expect((await relay.status()).feeds[0]?.notes).toEqual([{ plugin: "filter", text: one("best effort")[0] }]);
  });

  test("a copy of an excluded table halts in row format, and its rows stay out", async () => {
    const copies = { bak: "cards", bak2: "(SELECT * FROM shop.cards) c", bak3: "bak" };
    for (const [name, from] of Object.entries(copies)) {
      const reasons = await run(inRowFormat(`/* nightly */ CREATE TABLE ${name} AS SELECT * FROM ${from}`), "drop");
      expect(reasons).toEqual(one(`shop.${name} is made as a copy`));
    }
    await run(inRowFormat("UPDATE bak SET id = 2; RENAME TABLE bak TO bak4; DELETE FROM bak4"));
    expect(await column(`SELECT COUNT(*) FROM ${COPY}.bak2`)).toEqual([0]);
    await run("DROP TABLE bak2, bak3, bak4");
    await run(inRowFormat("CREATE TABLE bak AS SELECT * FROM orders"));
    await same("bak");
  });

  test("the rows of a dropped CREATE TABLE ... SELECT go with it", async () => {
    const reasons = await run(inRowFormat("CREATE TABLE _cards_new SELECT * FROM cards"), "drop");
    expect(reasons).toEqual(one("Exclude shop._cards_* too"));
    await run(inRowFormat("INSERT _cards_new VALUES (2, 'SECRET'); ALTER TABLE _cards_new ADD n INT"));
    expect(await tablesLike("%new")).toEqual([]);
    await run("DROP TABLE _cards_new");
  });

  test("names that start with a digit, or are keywords, parse after a renamed database", async () => {
    for (const name of ["2031_eggs", "1e5", "123", "select", "0x1f", "$é"]) {
      await run(`CREATE TABLE shop.${name} (id INT, 2nd INT); INSERT shop.${name} VALUES (1, 1);
        UPDATE shop.${name} SET shop.${name}.2nd = 2`);
      await same(`\`${name}\``);
    }
  });

  test("a column that is named after its text keeps that name", async () => {
    const query = "SELECT (SELECT MAX(amount) FROM shop.orders WHERE amount > 0), MIN(orders.id) + 1 FROM orders";
    await run(`CREATE TABLE peak AS ${query}; CREATE VIEW peaks AS ${query}`);
    await same("peak");
    await same("peaks");
  });

  test("the trigger of any table can be dropped where one table is moved", async () => {
    await run(`CREATE TABLE moved (id INT); CREATE TRIGGER g1 BEFORE INSERT ON moved FOR EACH ROW SET NEW.id = 1;
      CREATE TRIGGER g2 BEFORE INSERT ON orders FOR EACH ROW SET NEW.amount = 1`);
    await relay.restart();
    await run("DROP TRIGGER g2; DROP TRIGGER g1");
    expect(await column("SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema <> 'sys'")).toEqual(
      [],
    );
  });

  test("a moved table with a trigger halts at its rename, with a rule that lets it through", async () => {
    await run("CREATE TRIGGER g3 BEFORE INSERT ON moved FOR EACH ROW SET NEW.id = NEW.id + 1");
    await primary.sql("RENAME TABLE moved TO moved_old");
    const halt = await eventually(async () => (await relay.status()).feeds[0]?.halt ?? false);
    expect(halt.reason).toContain("Add the rule shop.moved_old: far.moved_old and reload");
    await relay.restart({ config: chain(EXCLUDE, { ...TABLES, "shop.moved_old": "far.moved_old" }) });
    await run("INSERT moved_old VALUES (1); DROP TRIGGER g3");
    expect(await column("SELECT id FROM far.moved_old")).toEqual([2]);
  });

  test("a view that was dropped from the feed can be renamed, altered and dropped", async () => {
    expect(await run("CREATE VIEW v1 AS SELECT id FROM cards", "drop")).toEqual(one("does without the view"));
    await run("RENAME TABLE v1 TO v2; ALTER VIEW v2 AS SELECT id FROM orders");
    await same("v2");
    await run("CREATE VIEW v3 AS SELECT id FROM cards", "drop");
    await run("DROP VIEW v3; DROP VIEW v2");
    expect(await tablesLike("v_")).toEqual([]);
  });

  test("a trigger that calls a procedure on the other side warns when made, and halts when fired", async () => {
    await run(`CREATE TABLE log (id INT); CREATE TABLE cards_in (id INT); CREATE TABLE cards_log (id INT);
      CREATE PROCEDURE to_kept() INSERT log VALUES (1); CREATE PROCEDURE to_excluded() INSERT cards_log VALUES (1);
      CREATE TRIGGER g4 AFTER INSERT ON cards_in FOR EACH ROW CALL to_kept();
      CREATE TRIGGER g5 AFTER DELETE ON log FOR EACH ROW CALL to_excluded()`);
    await relay.waitForLog("a trigger on shop.cards_in uses shop.log through the procedure shop.to_kept");
    await relay.waitForLog("a trigger on shop.log uses shop.cards_log through the procedure shop.to_excluded");
    expect(await run("INSERT cards_in VALUES (1)", "drop")).toEqual(one("writes shop.log, which is kept"));
    expect(await run("DELETE FROM log", "drop")).toEqual(one("set binlog_format=ROW on the source"));
    await run(inRowFormat("INSERT cards_in VALUES (2)"));
    await same("log");
  });

  test("DELETE IGNORE from the parent of an excluded table warns when the key is made, and halts", async () => {
    await run(`CREATE TABLE people (id INT PRIMARY KEY); INSERT people VALUES (1), (2);
      CREATE TABLE cards_of (id INT, FOREIGN KEY (id) REFERENCES people (id)); INSERT cards_of VALUES (1)`);
    await relay.waitForLog("shop.cards_of, which is excluded, has a foreign key to shop.people");
    expect(await run("DELETE IGNORE FROM people WHERE id = 1", "drop")).toEqual(one("ignores the rows"));
    await run("DELETE FROM people WHERE id = 2");
    await same("people");
  });

  test("a table with a foreign key to an excluded one is made without that key", async () => {
    const sql = "CREATE TABLE uses (id INT, CONSTRAINT uses_key FOREIGN KEY (id) REFERENCES cards (id))";
    expect(await run(sql, "drop")).toEqual(one("makes the table without that foreign key"));
    await run("INSERT uses VALUES (1); ALTER TABLE uses DROP FOREIGN KEY uses_key");
    await same("uses");
  });

  test("names as values come out as on the source, or halt", async () => {
    await run("CREATE TABLE names (v VARCHAR(64)); INSERT names VALUES (DATABASE())");
    await same("names");
    const sql = "INSERT names SELECT table_name FROM information_schema.tables WHERE table_schema = 'shop'";
    // Newer servers log this as rows by themselves in mixed format.
    const reasons = await run(`SET binlog_format = STATEMENT; ${sql}; SET binlog_format = MIXED`, "drop");
    expect(reasons).toEqual(one("where the replica has other names"));
  });

  test("a procedure that shows or explains a renamed table runs on the replica", async () => {
    const bodies = ["SHOW COLUMNS FROM orders FROM shop", "SHOW INDEX IN orders IN shop", "DESCRIBE orders"];
    if (mysqlAtLeast(kind, "8")) bodies.push("SELECT id FROM orders FOR UPDATE OF orders");
    if (mysqlAtLeast(kind, "8.0.19")) bodies.push("EXPLAIN TABLE orders");
    for (const [n, body] of bodies.entries()) {
      await run(`CREATE PROCEDURE shows${n}() ${body}`);
      expect((await replica.sql(`CALL ${COPY}.shows${n}()`))[0]).not.toEqual([]);
    }
  });

  testWhere(mysqlAtLeast(kind, "8"))("a view may lock a renamed table by name", async () => {
    await run("CREATE VIEW locks AS SELECT id FROM orders FOR UPDATE OF orders");
    await same("locks");
  });

  test("the derived names of constraints follow their table's", async () => {
    const checks = mysqlAtLeast(kind, "8.0.16");
    const create = `CREATE TABLE items (id INT, n INT, FOREIGN KEY (id) REFERENCES orders (id),
      CONSTRAINT items_ibfk_7 FOREIGN KEY (n) REFERENCES orders (id)
      ${checks ? ", CONSTRAINT items_chk_7 CHECK (n > 0), CHECK (id > 0)" : ""})`;
    await run(`${create}; RENAME TABLE items TO items_old; ${create}`);
    await run(`ALTER TABLE items DROP FOREIGN KEY items_ibfk_7; ALTER TABLE items DROP INDEX items_ibfk_7;
      ALTER TABLE items_old DROP FOREIGN KEY items_old_ibfk_7`);
    const left = await primary.sql(`SELECT table_name AS t, constraint_name AS c, constraint_type AS type
      FROM information_schema.table_constraints WHERE table_schema = 'shop' AND table_name LIKE 'items%'`);
    expect(left).toHaveLength(checks ? 6 : 2);
    for (const { t, c, type } of left) await run(`ALTER TABLE ${t} DROP ${type} ${c}`);
    const names = `SELECT constraint_name FROM information_schema.table_constraints
      WHERE table_schema = '${COPY}' AND table_name IN ('goods', 'items_old')`;
    expect(await column(names)).toEqual([]);
  });

  test("a grant on an excluded database is dropped", async () => {
    await run("CREATE USER reader; GRANT SELECT ON other.* TO reader; GRANT SELECT ON shop.* TO reader");
    expect(await column("SELECT CAST(db AS CHAR) FROM mysql.db WHERE user = 'reader'")).toEqual([COPY]);
    await run("REVOKE SELECT ON other.* FROM reader");
  });

  test("a deeply nested statement goes by the tables that it names", async () => {
    const nested = (inner: string) => `${"(".repeat(600)}${inner}${")".repeat(600)}`;
    await run(`UPDATE orders SET amount = ${nested("amount + 1")}; INSERT cards VALUES (9, ${nested("'SECRET'")});
      CREATE TABLE deep (id INT); INSERT deep SELECT id FROM ${nested("people")}`);
    await same("orders", "purchases");
    await same("deep");
  });

  test("a trigger whose definer was filtered out warns when made, and halts until the account is there", async () => {
    await relay.restart({ config: chain({ ...EXCLUDE, include: ["shop"] }) });
    await run(`CREATE USER app; GRANT ALL ON shop.* TO app; CREATE TABLE owned (id INT);
      CREATE DEFINER = app TRIGGER g6 BEFORE INSERT ON owned FOR EACH ROW SET NEW.id = 7`);
    await relay.waitForLog("the definer of shop.g6 is app@%");
    const reasons = await run("INSERT owned VALUES (1); INSERT owned VALUES (2)", async () => {
      await byHand(replica, `CREATE USER app; GRANT ALL ON ${COPY}.* TO app`);
      return "keep";
    });
    expect(reasons).toEqual(one("Create it on the replica with its grants, and --keep"));
    await same("owned");
  });

  test("no excluded value is in the feed's files", () => {
    expect(occurrences(bytesOf(feedFiles(relay, FEED)), ["SECRET"])).toEqual([]);
  });

  test("a new feed that starts at the present does not halt on what is older", async () => {
    await primary.sql("FLUSH BINARY LOGS");
    const config = { ...chain(EXCLUDE), feeds: { late: { plugins: [{ filter: EXCLUDE }], from: "current" } } };
    await relay.restart({ config: { ...config, users: config.users.map((user) => ({ ...user, feed: "late" })) } });
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay, { position: await primary.position() });
    await run("CREATE TABLE far.late (id INT); INSERT far.late VALUES (1)");
    expect(await column("SELECT id FROM far.late")).toEqual([1]);
  });
});

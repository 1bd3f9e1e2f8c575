/** A replica seeded through a feed, beside one that has followed that feed from the beginning. */

import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  FIRST_POSITION,
  FLAVOURS,
  freePort,
  isMariadb,
  type Kind,
  MYSQL_KINDS,
  type Relay,
  replicaStatus,
  replicateFrom,
  runClient,
  type Server,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import {
  COPY,
  compare,
  configWith,
  definitionsOf,
  doubled,
  empty,
  keepWriting,
  ok,
  PLAIN,
  rowsOf,
  seed,
} from "./support.ts";

const SHOP = `
  CREATE DATABASE shop CHARACTER SET latin1; CREATE DATABASE hr; USE shop;
  CREATE TABLE customers (id INT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(80), town VARCHAR(20));
  CREATE TABLE orders (id INT AUTO_INCREMENT PRIMARY KEY, customer INT, amount INT);
  CREATE TABLE cards (id INT AUTO_INCREMENT PRIMARY KEY, number VARCHAR(40));
  CREATE TABLE stock (id INT PRIMARY KEY, units INT);
  CREATE TABLE hr.salaries (note TEXT); INSERT INTO hr.salaries VALUES ('SECRET salary');
  CREATE TABLE old_contacts (id INT PRIMARY KEY, email VARCHAR(80)); INSERT INTO old_contacts VALUES (1, 'SECRET contact');
  RENAME TABLE old_contacts TO contacts;
  CREATE VIEW totals AS SELECT customer, SUM(amount) AS total FROM orders GROUP BY customer;
  INSERT INTO customers (email, town) VALUES ('SECRET@example.com', 'caf\u00e9'); ${doubled("customers", "email, town", 4)}
  INSERT INTO orders (customer, amount) VALUES (1, 5); ${doubled("orders", "customer, amount", 10)}
  INSERT INTO cards (number) VALUES ('SECRET card'); INSERT INTO stock VALUES (1, 0)`;

/** A plugin of the user's own, which leaves out the orders with odd ids. */
const EVEN_ORDERS = `
  import { Effect, Schema, feedPlugin } from ${JSON.stringify(new URL("../../dist/plugin.js", import.meta.url).href)};
  const isEven = ({ before, after }) => Number((after ?? before)[0].value) % 2 === 0;
  export default feedPlugin({
    name: "even-orders",
    options: Schema.Struct({}),
    make: () => Effect.succeed({
      transform: (changes) => Effect.succeed(changes.flatMap((change) =>
        change.kind === "rows" && change.table.name === "orders" ? change.withRows(change.rows().filter(isEven)) : [change])),
    }),
  });`;

const write = (count: number) => `BEGIN;
  INSERT INTO shop.orders (customer, amount) VALUES (2, ${count}); INSERT INTO shop.cards (number) VALUES ('SECRET');
  UPDATE shop.customers SET email = 'SECRET${count}' WHERE id = 1; UPDATE shop.stock SET units = units + 1; COMMIT`;

const suite = (withGtids: boolean) => (kind: Kind) => {
  let source: Server;
  let control: Server;
  let replica: Server;
  let relay: Relay;
  let plugin: string;
  const job = () => ({ relay, from: source, to: replica });

  const config = (...exclude: string[]) =>
    configWith(
      { filter: { include: ["shop"], exclude } },
      { [plugin]: {} },
      {
        mask: {
          key: "a key of sixteen or more",
          columns: ["customers", "old_contacts"].map((table) => ({
            table: `shop.${table}`,
            column: 2,
            with: "hash",
            charset: "latin1",
          })),
        },
      },
      { rewrite: { databases: { shop: "shop_copy" } } },
    );

  /** Through a feed, positions are not the source's, so a row is what shows that a replica has everything. */
  async function settle(...replicas: Server[]) {
    await source.sql("UPDATE shop.stock SET units = units + 1");
    const units = await source.value("SELECT units FROM shop.stock");
    for (const each of replicas) {
      if (withGtids) await caughtUp(each, source);
      else await eventually(async () => (await each.value("SELECT units FROM shop_copy.stock")) === units);
    }
  }

  async function expectLikeControl() {
    await settle(replica, control);
    const rows = await rowsOf(replica);
    expect(rows).toEqual(await rowsOf(control));
    expect(JSON.stringify(rows)).not.toContain(Buffer.from("SECRET").toString("hex").toUpperCase());
    expect(await definitionsOf(replica)).toEqual(await definitionsOf(control));
  }

  async function underLoad<T>(action: () => Promise<T>) {
    const stop = await keepWriting(source, write);
    return await action().finally(stop);
  }

  beforeAll(async () => {
    const flags = withGtids ? [] : ["--gtid-mode=OFF"];
    [source, control, replica] = await Promise.all([
      startServer(kind, flags),
      startServer(kind, flags),
      startServer(kind, flags),
    ]);
    plugin = join(tempDir(), "even-orders.mjs");
    writeFileSync(plugin, EVEN_ORDERS);
    relay = await startRelay({ source, config: config("shop.cards") });
    await source.sql(SHOP);
    await replicateFrom(control, relay, { ...COPY, ...(!withGtids && { position: FIRST_POSITION }) });
    await settle(control);
    await source.sql("FLUSH BINARY LOGS");
    await eventually(async () => {
      await source.sql("PURGE BINARY LOGS TO 'bin.000002'");
      return (await source.sql("SHOW BINARY LOGS")).length === 1;
    });
  });

  test("under load, it ends equal to the control, and no masked or excluded value reaches it", async () => {
    const { stdout } = await underLoad(() => ok(seed(job())));
    expect(stdout).toMatch(/^Seeded [\d,]+ rows of 4 tables in .* in step/);
    await expectLikeControl();
    expect(await replica.value("SELECT town FROM shop_copy.customers LIMIT 1")).toBe("caf\u00e9");
    expect(await replica.value("SELECT COUNT(*) FROM shop_copy.orders WHERE id % 2 = 1")).toBe(0);
  });

  test("compare finds it equal under load, then finds planted differences, and lets it go on", async () => {
    expect((await underLoad(() => ok(compare(job())))).stdout).toContain("Compared 4 tables: all equal");
    await replica.sql(`SET sql_log_bin = 0; UPDATE shop_copy.customers SET town = 'cafe' WHERE id = 2;
      DELETE FROM shop_copy.orders WHERE id = 2; INSERT INTO shop_copy.orders VALUES (-1, 1, 1); SET sql_log_bin = 1`);
    const { code, stdout } = await underLoad(() => compare(job()));
    expect(stdout).toMatch(/DIFFERS {2}shop_copy\.customers: .*\n {2}changed {2}id = 2\n/);
    expect(stdout).toMatch(/DIFFERS {2}shop_copy\.orders: .*\n {2}extra {4}id = -1\n {2}missing {2}id = 2\n/);
    expect(stdout).toContain("equal    shop_copy.stock");
    expect(code).toBe(1);
    await ok(compare(job(), "--table", "shop.contacts"));
    await settle(replica);
  });

  test("a script does the same, and holds no masked or excluded value", async () => {
    await empty(replica);
    const path = join(tempDir(), "seed.sql");
    await underLoad(() => ok(seed({ relay, from: source }, "--output", path)));
    const script = readFileSync(path);
    const events = [...script.toString("latin1").matchAll(/^BINLOG '(.*)';$/gm)].map(([, text]) =>
      Buffer.from(String(text), "base64"),
    );
    expect(events.some((bytes) => bytes.includes("caf\u00e9", 0, "latin1"))).toBe(true);
    expect([script, ...events].filter((bytes) => bytes.includes("SECRET"))).toEqual([]);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(await runClient("mariadb", [], { to: replica, user: "root", input: script })).toMatchObject({
      code: 0,
      stderr: "",
    });
    await expectLikeControl();
  });

  test("--table adds a table to the running replica after the filter was widened", async () => {
    expect((await seed(job(), "--table", "shop.cards")).stderr).toContain("the feed does not keep shop.cards");
    await control.sql("STOP SLAVE");
    relay.writeConfig(config());
    relay.signal("SIGHUP");
    await relay.waitForLog("the chain has changed");
    await underLoad(async () => {
      // The first change to a table that it lacks stops the replica.
      await eventually(async () => (await replicaStatus(replica)).Last_SQL_Errno === 1146);
      await ok(seed(job(), "--table", "shop.cards"));
    });
    await settle(replica);
    expect((await rowsOf(replica))["shop_copy.cards"]).toEqual((await rowsOf(source))["shop.cards"]);
    expect(await replicaStatus(replica)).toMatchObject({ Replicate_Ignore_Table: "", Until_Condition: "None" });
    await ok(compare(job()));
  });

  test("it can be read from a replica of the source, but not from one of a feed", async () => {
    expect((await seed({ relay, from: replica, to: control })).stderr).toContain("is no full copy of the source");
    if (withGtids) {
      // Until it connects, a replica by GTID names no file.
      await replica.sql("STOP SLAVE; CHANGE MASTER TO MASTER_PORT = ?", [await freePort()]);
      expect((await seed({ relay, from: replica, to: control })).stderr).toContain("whether it follows a feed");
    }
    await empty(control);
    await ok(seed({ relay, from: source, to: control, user: PLAIN.user }));
    await empty(replica);
    await underLoad(() => ok(seed({ relay, from: control, to: replica })));
    await settle(replica);
    await ok(compare(job()));
  });

  if (isMariadb(kind)) {
    test("compare also meets a replica that follows by position", async () => {
      // A replica that has just reconnected by GTID does not yet know its offset.
      await settle(replica);
      await replica.sql("STOP SLAVE; CHANGE MASTER TO MASTER_USE_GTID = no; START SLAVE");
      await underLoad(() => ok(compare(job())));
      await settle(replica);
    });
  }
};

describeEach(FLAVOURS, "a replica seeded through a feed", suite(true));
describeEach(MYSQL_KINDS, "a replica seeded through a feed, without GTIDs", suite(false), []);

/** Copies of a masked column that the source has been making since before the feed began. */

import { expect, test } from "vitest";
import { caughtUp, describeEach, NEWEST_MYSQL, startRelay, startServer } from "../harness/index.ts";
import { configWith, ok, rowsOf, seed } from "./support.ts";

describeEach(["mariadb-10.11", NEWEST_MYSQL], "seeding through mask", (kind) => {
  test("is refused until each generated column and trigger's copy has a rule or is listed", async () => {
    const [source, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await source.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE audit (id INT, was VARCHAR(40));
      CREATE TABLE customers (id INT PRIMARY KEY, email VARCHAR(40), loud VARCHAR(40) AS (UPPER(email)) STORED,
        known INT AS (email IS NOT NULL) STORED, twice INT AS (id * 2) STORED);
      CREATE TRIGGER noted AFTER INSERT ON customers FOR EACH ROW INSERT INTO audit VALUES (NEW.id, NEW.email);
      CREATE VIEW mails AS SELECT email FROM customers; INSERT INTO customers (id, email) VALUES (1, 'SECRET');
      FLUSH BINARY LOGS`);
    const rule = (table: string, column: number) => ({ table: `shop.${table}`, column, with: null });
    const config = (...columns: object[]) => ({
      ...configWith({ mask: { columns: [rule("customers", 2), ...columns], keep: ["shop.customers.known"] } }),
      source: { from: "current" },
    });
    const relay = await startRelay({ source, config: config() });
    const job = { relay, from: source, to: replica };
    // The feed now knows the table by its rows alone.
    await source.sql("UPDATE customers SET id = 2, email = NULL; INSERT INTO customers (id) VALUES (3)");
    await relay.caughtUp(source);

    expect((await seed(job)).stderr).toContain("loud of shop.customers gets its values from a masked column");
    await relay.restart({ config: config(rule("customers", 3)) });
    expect((await seed(job)).stderr).toContain("was of shop.audit gets its values from a masked column");
    expect(await rowsOf(replica)).toEqual({});

    await relay.restart({ config: config(rule("customers", 3), rule("audit", 2)) });
    await ok(seed(job));
    await source.sql("INSERT INTO customers (id, email) VALUES (4, 'SECRET')");
    await caughtUp(replica, source);
    expect(await replica.sql("SELECT id, was FROM shop.audit")).toEqual([1, 3, 4].map((id) => ({ id, was: null })));
    expect(await replica.value("SELECT COUNT(loud) FROM shop.customers")).toBe(0);
  });
});

import { Schema } from "effect";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { runPlugin, statement, table } from "../verdicts/testing/run-plugin.ts";
import { rewrite } from "./index.ts";

const OPTIONS = {
  databases: { shop: "copy", eu_1: "all_1", us: "all_1", accents: "é" },
  tables: { "shop.a": "b", "crm.m": "far.m" },
};

const run = (sql: string | Buffer, fields = {}) => runPlugin(rewrite, OPTIONS, statement(sql, fields));

describe("rewrite", () => {
  test("renames tables by their old names, so that names can swap", () => {
    const options = { databases: { x: "y", y: "x" }, tables: { "x.a": "b", "x.b": "x.a" } };
    const renamed = (database: string, name: string) => runPlugin(rewrite, options, table(database, name)).kept;
    expect(renamed("x", "a")).toMatchObject({ database: "y", name: "b" });
    expect(renamed("x", "b")).toMatchObject({ database: "x", name: "a" });
    expect(renamed("y", "a")).toMatchObject({ database: "x", name: "a" });
  });

  test.each([
    [
      "INSERT shop.a (a, shop) VALUES ('shop.a', 1) -- shop.a",
      "INSERT `copy`.`b` (a, shop) VALUES ('shop.a', 1) -- shop.a",
    ],
    ["UPDATE a SET a.a = shop.a.a", "UPDATE `b` SET `b`.a = `copy`.`b`.a"],
    ["UPDATE t a, a shop SET a.x = shop.a", "UPDATE t a, `b` shop SET a.x = shop.a"],
    ["UPDATE t a SET shop.a.x = 1", "UPDATE t a SET `copy`.a.x = 1"],
    [
      "INSERT t WITH a AS (SELECT * FROM a) SELECT a.x FROM a",
      "INSERT t WITH a AS (SELECT * FROM `b`) SELECT a.x FROM a",
    ],
    ["DROP DATABASE shop", "DROP DATABASE `copy`"],
    ["UPDATE a`x` SET n = 1", "UPDATE `b` `x` SET n = 1"],
    ["CREATE PROCEDURE a() CALL shop.a()", "CREATE PROCEDURE a() CALL `copy`.a()"],
    ["CREATE PROCEDURE crm.p() DELETE FROM m", "CREATE PROCEDURE crm.p() DELETE FROM `far`.`m`"],
    [
      "ALTER TABLE crm.m ADD FOREIGN KEY (x) REFERENCES p (x)",
      "ALTER TABLE `far`.m ADD FOREIGN KEY (x) REFERENCES `crm`.`p` (x)",
    ],
    [
      "CREATE TRIGGER crm.g AFTER INSERT ON m FOR EACH ROW INSERT log VALUES (f(NEW.a))",
      "CREATE TRIGGER `far`.g AFTER INSERT ON m FOR EACH ROW INSERT `crm`.`log` VALUES (`crm`.`f`(NEW.a))",
    ],
    ["GRANT ALL ON `eu\\_1`.* TO shop", "GRANT ALL ON `all\\_1`.* TO shop"],
    ["CREATE DATABASE us", "CREATE DATABASE IF NOT EXISTS  `all_1`"],
    ["FROBNICATE t", "FROBNICATE t"],
  ])("rewrites %s", (sql, expected) => expect(run(sql).text).toBe(expected));

  test.each([
    ["UPDATE a, t b SET a.x = b.x", "shop.a becomes b"],
    ["UPDATE a, other.b SET a.x = b.x", "shop.a becomes b"],
    ["INSERT t WITH b AS (SELECT 1) SELECT * FROM a x, b", "shop.a becomes b"],
    ["UPDATE a, other.a SET a.x = 1", "two tables called a"],
    ["DROP DATABASE us", "would also drop"],
    ["DROP DATABASE far", "would also drop"],
    ["DROP DATABASE crm", "would leave behind"],
    ["DROP TRIGGER crm.g", "moved out of crm"],
    ["FROBNICATE shop.t", "not understood"],
    ["CREATE PROCEDURE p() CREATE WIDGET shop.w", "not understood"],
  ])("halts at %s", (sql, reason) => expect(run(sql).text).toMatch(new RegExp(`^\\(halted\\).*${reason}`)));

  test("renames the default database and MySQL's list of databases", () => {
    expect(run("UPDATE t, crm.m SET x = 1", { updatedDatabases: ["shop", "crm"] }).kept).toMatchObject({
      database: "copy",
      updatedDatabases: ["copy", "crm", "far"],
    });
  });

  test("writes a new name in the statement's character set, or halts", () => {
    const [latin1, koi8r] = [8, 7];
    expect(run("TRUNCATE accents.t", { collation: latin1 }).kept).toMatchObject({
      sql: Buffer.from("TRUNCATE `\xe9`.t", "latin1"),
    });
    expect(run("TRUNCATE accents.t", { collation: koi8r }).text).toContain("cannot spell é");
    const generated = statement("CREATE TABLE `thé` (a INT)", { collation: latin1 });
    expect(runPlugin(rewrite, { tables: { "shop.thé": "tea" } }, generated).text).toContain("may be in UTF-8");
  });

  test.each([
    { databases: { a: "" } },
    { databases: { "a*": "b" } },
    { databases: { a: "x".repeat(65) } },
    { tables: { a: "b" } },
  ])("refuses %j", (options) => expect(() => Schema.decodeUnknownSync(rewrite.options)(options)).toThrow("expected"));

  test("gives the statement back when any renaming is undone", () => {
    const name = fc.string({ unit: fc.constantFrom(..."ab`'\"\\.*é表 ;#"), minLength: 1 }).map((text) => `${text}_`);
    const quote = (text: string) => `\`${text.replaceAll("`", "``")}\``;
    const property = fc.property(fc.uniqueArray(name, { minLength: 4, maxLength: 4 }), (names) => {
      const [db, t, db2, t2] = names.map(quote);
      const sql = `UPDATE ${db}.${t} SET ${t}.a = 'x' WHERE ${db}.${t}.b IN (SELECT 1 FROM ${db}.c)`;
      const there = runPlugin(
        rewrite,
        { databases: { [`${db}`]: db2 }, tables: { [`${db}.${t}`]: t2 } },
        statement(sql),
      );
      const back = { databases: { [`${db2}`]: db }, tables: { [`${db2}.${t2}`]: t } };
      expect(there.text).toContain(`UPDATE ${db2}.${t2} SET ${t2}.a`);
      expect(runPlugin(rewrite, back, statement(there.text)).text).toBe(sql);
    });
    fc.assert(property, { seed: 3, numRuns: 200 });
  });
});

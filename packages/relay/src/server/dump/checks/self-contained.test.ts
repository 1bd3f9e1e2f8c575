import { expect, test } from "vitest";
import { FreshTables } from "./self-contained.ts";

const INSERT = "INSERT INTO t VALUES (1)";
const TRIGGER = "CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW INSERT INTO audit VALUES (NEW.a)";

const covers = (script) => {
  const tables = new FreshTables();
  return script.split(";").every((sql) => tables.coverStatement(Buffer.from(sql), "shop"));
};

test.each([
  `CREATE TABLE t (a INT); ${INSERT}; ALTER TABLE t ADD b INT; TRUNCATE t`,
  `CREATE OR REPLACE TABLE shop.t (a INT); ${INSERT}`,
  `DROP TABLE IF EXISTS t; CREATE TABLE IF NOT EXISTS t (a INT); ${INSERT}`,
  `DROP DATABASE IF EXISTS shop; CREATE DATABASE shop; CREATE TABLE IF NOT EXISTS t (a INT); ${INSERT}`,
  "CREATE TABLE t (a INT); CREATE TABLE n LIKE t; RENAME TABLE t TO old, n TO t; INSERT INTO old SELECT * FROM t",
  `CREATE TABLE n (a INT); ALTER TABLE n RENAME TO t; ${INSERT}`,
  "CREATE USER u; GRANT SELECT ON shop.* TO u; CREATE VIEW v AS SELECT * FROM t",
  `CREATE TABLE t (a INT); ${TRIGGER}; CREATE TABLE audit (a INT); ${INSERT}`,
  "CREATE TABLE t (a INT); CREATE FUNCTION f() RETURNS INT RETURN 1; INSERT INTO t VALUES (f()), (NOW())",
])("creates what it changes: %s", (script) => expect(covers(script)).toBe(true));

test.each([
  INSERT,
  `CREATE DATABASE shop; CREATE TABLE IF NOT EXISTS t (a INT); ${INSERT}`,
  `CREATE TEMPORARY TABLE t (a INT); ${INSERT}`,
  `CREATE TABLE other.t (a INT); ${INSERT}`,
  "CREATE TABLE copy AS SELECT * FROM t",
  "RENAME TABLE a TO spare, b TO a, spare TO b",
  "ALTER TABLE n RENAME TO t",
  "ALTER TABLE t DROP PARTITION p",
  "SELECT `shop`.`f`()",
  `CREATE TABLE t (a INT); ${TRIGGER}; ${INSERT}`,
  "CREATE TABLE t (a INT); INSERT INTO t VALUES (f())",
  `DROP DATABASE shop; CREATE DATABASE shop; CREATE VIEW t AS SELECT * FROM other.t; ${INSERT}`,
  "no statement at all",
])("may depend on what the server held: %s", (script) => expect(covers(script)).toBe(false));

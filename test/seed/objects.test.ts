/** A plain copy of every column type and every kind of object. */

import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  isMariadb,
  KINDS,
  mysqlAtLeast,
  type Relay,
  type Server,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { COMMON, MARIADB, MYSQL, tablesOf } from "../rows/samples.ts";
import { compare, configWith, definitionsOf, ok, PLAIN, rowsOf, seed } from "./support.ts";

const OBJECTS = `
  CREATE DATABASE \`caf\u00e9 \`\`x\`\`\` CHARACTER SET latin1 COLLATE latin1_german2_ci;
  CREATE TABLE \`caf\u00e9 \`\`x\`\`\`.\`it's\` (\`a b\` VARCHAR(9) DEFAULT 'caf\u00e9' COMMENT 'na\u00efve');
  INSERT INTO \`caf\u00e9 \`\`x\`\`\`.\`it's\` VALUES (DEFAULT), (DEFAULT), (NULL);
  CREATE TABLE z_parent (id INT AUTO_INCREMENT PRIMARY KEY, raw BINARY(2) DEFAULT x'ff00');
  CREATE TABLE a_child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES z_parent (id) ON DELETE CASCADE);
  SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';
  INSERT INTO z_parent (id) VALUES (0), (1), (2), (90); DELETE FROM z_parent WHERE id = 90;
  INSERT INTO a_child VALUES (1, 1), (2, 2);
  CREATE TABLE computed (id INT PRIMARY KEY, twice INT AS (id * 2) VIRTUAL, thrice INT AS (id * 3) STORED, KEY (twice));
  INSERT INTO computed (id) VALUES (1), (2);
  CREATE TABLE parts (id INT PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN MAXVALUE);
  INSERT INTO parts VALUES (1), (9);
  CREATE TABLE audit (what TEXT);
  CREATE TRIGGER z_first AFTER INSERT ON parts FOR EACH ROW INSERT INTO audit VALUES ('first');
  CREATE TRIGGER a_second AFTER INSERT ON parts FOR EACH ROW INSERT INTO audit VALUES ('second');
  CREATE FUNCTION doubled (x INT) RETURNS INT DETERMINISTIC RETURN x * 2;
  CREATE VIEW z_inner AS SELECT doubled(id) AS n FROM parts;
  CREATE VIEW a_outer AS SELECT n FROM z_inner;
  SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES';
  CREATE PROCEDURE "quoted" () BEGIN SELECT "id", 'caf\u00e9\\' FROM parts; END;
  SET sql_mode = '';
  CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01' DO DELETE FROM audit`;

const MARIADB_OBJECTS = `
  CREATE SEQUENCE numbers START WITH 100 CACHE 10; DO NEXTVAL(numbers);
  CREATE TABLE numbered (id INT PRIMARY KEY DEFAULT NEXTVAL(numbers), hidden INT INVISIBLE DEFAULT 7);
  INSERT INTO numbered () VALUES ();
  CREATE TABLE versioned (id INT PRIMARY KEY, n INT) WITH SYSTEM VERSIONING;
  CREATE TABLE periods (id INT PRIMARY KEY, n INT, since TIMESTAMP(6) AS ROW START, till TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (since, till)) WITH SYSTEM VERSIONING;
  INSERT INTO versioned VALUES (1, 1), (2, 2); UPDATE versioned SET n = 5; DELETE FROM versioned WHERE id = 2;
  INSERT INTO periods (id, n) VALUES (1, 1), (2, 2); UPDATE periods SET n = 5; DELETE FROM periods WHERE id = 2;
  CREATE TABLE long_unique (id INT PRIMARY KEY, body TEXT UNIQUE); INSERT INTO long_unique VALUES (1, 'one'), (2, 'two');
  CREATE TABLE addresses (id UUID PRIMARY KEY, four INET4);
  INSERT INTO addresses VALUES ('123e4567-e89b-12d3-a456-426655440000', '10.0.0.0'), ('00112233-4455-7677-8899-aabbccddee00', '0.0.0.1');
  SET GLOBAL mysql56_temporal_format = OFF; CREATE TABLE old_times (t TIME(3), d DATETIME); SET GLOBAL mysql56_temporal_format = ON;
  INSERT INTO old_times VALUES ('-01:02:03.456', '2024-02-29 01:02:03')`;

const MYSQL_8_OBJECTS = `
  CREATE TABLE by_expression (id INT PRIMARY KEY, name VARCHAR(9), later INT, KEY ((LOWER(name))));
  INSERT INTO by_expression VALUES (1, 'A', 2)`;

const GENERATED_KEYS = `
  SET sql_generate_invisible_primary_key = ON; CREATE TABLE generated_key (n INT, hidden INT INVISIBLE DEFAULT 3);
  SET sql_generate_invisible_primary_key = OFF; INSERT INTO generated_key VALUES (5), (5)`;

describeEach(KINDS, "a seed from the mirror", (kind) => {
  let source: Server;
  let replica: Server;
  let relay: Relay;
  let warnings: string;
  const job = () => ({ relay, from: source, to: replica, user: PLAIN.user });

  beforeAll(async () => {
    [source, replica] = await Promise.all([startServer(kind), startServer(kind, ["--max-allowed-packet=1M"])]);
    await source.sql("CREATE DATABASE d; USE d; SET sql_mode = '', time_zone = '+00:00'");
    const vectors = kind === "mariadb-11.8" ? [{ type: "VECTOR(2)", values: ["VEC_FromText('[1.5, -2]')"] }] : [];
    for (const table of tablesOf([...COMMON, ...(isMariadb(kind) ? MARIADB : MYSQL), ...vectors]))
      await source.sql(table);
    await source.sql(OBJECTS);
    if (isMariadb(kind)) await source.sql(MARIADB_OBJECTS);
    if (mysqlAtLeast(kind, "8.0.13")) await source.sql(MYSQL_8_OBJECTS);
    if (mysqlAtLeast(kind, "8.0.30")) await source.sql(GENERATED_KEYS);
    await source.sql("CREATE TABLE large (body LONGBLOB); INSERT INTO large VALUES (REPEAT('x', 17000000))");
    await source.sql("CREATE TABLE plain_files (id INT) ENGINE = MyISAM; INSERT INTO plain_files VALUES (1)");
    await source.sql("CREATE TABLE merged (id INT) ENGINE = MERGE UNION = (plain_files) INSERT_METHOD = LAST");
    await source.sql("CREATE TABLE sizes (size ENUM('small', 'large')); INSERT INTO sizes VALUES ('small')");
    await source.sql("CREATE TABLE moods (mood ENUM('\u{1f600}') CHARACTER SET utf8mb4)");
    await source.sql("CREATE DATABASE Sys; CREATE TABLE Sys.own (id INT); INSERT INTO Sys.own VALUES (7)");
    relay = await startRelay({ source, config: { ...configWith(), source: { from: "current" } } });
    warnings = (await ok(seed(job()))).stderr;
    expect(warnings).toMatch(/warning: table d\.plain_files is MyISAM, which has no consistent snapshot/);
  });

  test("has every value, row and past version, however large", async () => {
    const length = "SELECT CONCAT(LENGTH(body), ' ', MD5(body)) FROM d.large";
    expect(await replica.value(length)).toBe(await source.value(length));
    expect(Number(await replica.value("SELECT @@GLOBAL.max_allowed_packet"))).toBe(1 << 20);
    await source.sql("DROP TABLE large");
    await caughtUp(replica, source);
    expect(await rowsOf(replica)).toEqual(await rowsOf(source));
  });

  test("has a database whose name differs from a system database's only in case", async () => {
    expect(await replica.value("SELECT id FROM Sys.own")).toBe(7);
  });

  test("warns of a member that the server cannot show", () => {
    expect(warnings).toContain('column mood of d.moods has a member with "?"');
  });

  test("has the same definitions, with events disabled", async () => {
    await source.sql("USE mysql");
    await replica.sql("USE mysql; SET sql_mode = ''");
    expect(await definitionsOf(replica)).toEqual(await definitionsOf(source));
    await source.sql("USE d");
    expect(await replica.value("SELECT status FROM information_schema.events")).toMatch(
      /^(SLAVE|REPLICA_)SIDE_DISABLED$/,
    );
    const order =
      "SELECT trigger_name AS name FROM information_schema.triggers WHERE trigger_schema = 'd' ORDER BY action_order";
    expect(await replica.sql(order)).toEqual([{ name: "z_first" }, { name: "a_second" }]);
  });

  test("follows later changes to every kind of table, and compares equal", async () => {
    await source.sql(
      "DELETE FROM z_parent WHERE id = 1; UPDATE computed SET id = id + 10; INSERT INTO parts VALUES (2)",
    );
    if (isMariadb(kind))
      await source.sql(
        "UPDATE versioned SET n = 6; UPDATE periods SET n = 6; UPDATE long_unique SET body = 'new' WHERE id = 1; DELETE FROM addresses LIMIT 1; UPDATE old_times SET t = '04:05:06.789'",
      );
    if (mysqlAtLeast(kind, "8.0.13")) await source.sql("UPDATE by_expression SET later = 3");
    // Without a key, a replica finds each row by all its values.
    for (const name of Object.keys(await rowsOf(source))) {
      const wasWarnedOf = warnings.includes(`table ${name} has JSON and no primary key`);
      if (/^d\.t\d+$/.test(name) && !wasWarnedOf) await source.sql(`DELETE FROM ${name} LIMIT 3`);
    }
    await caughtUp(replica, source);
    expect((await ok(compare(job()))).stdout).toMatch(/Compared \d+ tables: all equal/);
    expect(await rowsOf(replica)).toEqual(await rowsOf(source));
  });

  test("does not compare equal where the same number is another member of an ENUM", async () => {
    await replica.sql(`SET sql_log_bin = 0; ALTER TABLE d.sizes MODIFY size ENUM('large', 'small');
      UPDATE d.sizes SET size = 'large'; SET sql_log_bin = 1`);
    const { code, stdout } = await compare(job(), "--table", "d.sizes");
    expect([code, stdout]).toEqual([1, expect.stringContaining("size, has another name or type")]);
  });

  test("goes on counting where the source is", async () => {
    await replica.sql("INSERT INTO d.z_parent () VALUES ()");
    expect(await replica.value("SELECT MAX(id) FROM d.z_parent")).toBe(91);
    if (isMariadb(kind)) expect(Number(await replica.value("SELECT NEXTVAL(d.numbers)"))).toBe(110);
  });
});

/** A table for each column type, and a workload with every kind of event, for comparing a stream with Debezium. */

import { isMariadb, type Kind, type Server } from "../harness/index.ts";

const strings = ["''", "'plain'", `'a "quote", a \\\\ and a\\nline'`, "'é ß'", "'padded  '"];
const bytes = ["''", "x'00ff10'", "x'6100'"];
const moments = (fraction: string) => [
  `'2024-02-29 13:14:15${fraction}'`,
  `'1969-12-31 23:59:59${fraction}'`,
  "'1000-01-01 00:00:00'",
  `'9999-12-31 23:59:59${fraction}'`,
  "'0000-00-00 00:00:00'",
  "'2024-00-00 00:00:00'",
];
const instants = (fraction: string) => [`'2024-02-29 13:14:15${fraction}'`, "'1970-01-01 00:00:01'", "0"];

const COMMON: Record<string, string[]> = {
  TINYINT: ["-128", "127"],
  "TINYINT UNSIGNED": ["0", "255"],
  "TINYINT(1)": ["0", "1", "2"],
  BOOLEAN: ["TRUE", "FALSE"],
  SMALLINT: ["-32768", "32767"],
  "SMALLINT UNSIGNED": ["65535"],
  MEDIUMINT: ["-8388608", "8388607"],
  "MEDIUMINT UNSIGNED": ["16777215"],
  INT: ["-2147483648", "2147483647"],
  "INT UNSIGNED": ["4294967295"],
  BIGINT: ["-9223372036854775808", "9223372036854775807", "0"],
  "BIGINT UNSIGNED": ["0", "200", "9223372036854775807", "18446744073709551615"],
  FLOAT: ["1.1", "-3.4e38", "0", "1e-10", "100"],
  DOUBLE: ["1.1", "-1.7976931348623157e308", "0", "1e-300", "100", "12345678.5", "0.0001"],
  "INT(6) ZEROFILL": ["7", "4294967295"],
  "FLOAT(7,3)": ["1.1", "-9999.999"],
  "DOUBLE(12,4)": ["1.1", "-0.0001"],
  "DECIMAL(10,2)": ["0", "1.5", "-1.28", "1.28", "-1.29", "-0.01", "99999999.99"],
  "DECIMAL(65,30)": ["-12345678901234567890123456789012345.123456789012345678901234567890", "0.000000001"],
  "DECIMAL(5,0)": ["-99999", "128"],
  "BIT(1)": ["0", "1"],
  "BIT(7)": ["0", "5"],
  "BIT(12)": ["1", "2748"],
  "BIT(64)": ["1", "18446744073709551615"],
  YEAR: ["1901", "2155", "0"],
  DATE: [
    "'2024-02-29'",
    "'1969-12-31'",
    "'1000-01-01'",
    "'0001-01-01'",
    "'0099-05-05'",
    "'0000-00-00'",
    "'2024-00-00'",
  ],
  TIME: ["'00:00:00'", "'838:59:59'", "'-838:59:59'", "'-00:00:01'"],
  "TIME(3)": ["'12:34:56.789'", "'-12:34:56.789'"],
  "TIME(6)": ["'12:34:56.789012'", "'-00:00:00.000001'"],
  DATETIME: moments(""),
  "DATETIME(3)": moments(".120"),
  "DATETIME(4)": moments(".1234"),
  "DATETIME(6)": moments(".123456"),
  TIMESTAMP: instants(""),
  "TIMESTAMP(3)": instants(".120"),
  "TIMESTAMP(6)": instants(".123450"),
  "CHAR(30)": strings,
  "VARCHAR(300)": [...strings, "'😀'"],
  "VARCHAR(30) CHARACTER SET latin1": [...strings, "'€'"],
  "VARCHAR(30) CHARACTER SET utf16": ["'é😀'"],
  "VARCHAR(30) CHARACTER SET cp1251": ["'я'"],
  TINYTEXT: strings,
  TEXT: strings,
  MEDIUMTEXT: strings,
  LONGTEXT: strings,
  "NCHAR(30)": strings,
  "BINARY(4)": bytes,
  "VARBINARY(10)": bytes,
  TINYBLOB: bytes,
  BLOB: bytes,
  MEDIUMBLOB: bytes,
  LONGBLOB: bytes,
  "ENUM('a','b c','é')": ["'a'", "'b c'", "'é'", "'invalid'"],
  "ENUM('a,b','it''s')": ["1", "2"],
  "SET('x','y','z')": ["''", "'x'", "'z,x'"],
  JSON: [
    `'{"b": [1, 2.5, "x y", null, true], "a": {"c": "é, \\\\"q\\\\": \\\\n"}}'`,
    "'[]'",
    "'null'",
    `'"text"'`,
    "'[18446744073709551615, -1, 1.0, 1e100, 0.00001]'",
    "JSON_ARRAY(1.50, DATE '2024-02-29', TIMESTAMP '2024-02-29 01:02:03.5', TIME '01:02:03')",
  ],
  GEOMETRY: ["ST_GeomFromText('LINESTRING(0 0,1 1)')", "ST_GeomFromText('POINT(1 2)', 3857)"],
  POINT: ["ST_GeomFromText('POINT(1.5 -2)')", "ST_GeomFromText('POINT(1 2)', 3857)"],
  POLYGON: ["ST_GeomFromText('POLYGON((0 0,1 0,1 1,0 0))')"],
  LINESTRING: ["ST_GeomFromText('LINESTRING(0 0,1 1)')"],
  MULTIPOINT: ["ST_GeomFromText('MULTIPOINT(0 0,1 1)')"],
  MULTILINESTRING: ["ST_GeomFromText('MULTILINESTRING((0 0,1 1))')"],
  MULTIPOLYGON: ["ST_GeomFromText('MULTIPOLYGON(((0 0,1 0,1 1,0 0)))')"],
  GEOMETRYCOLLECTION: ["ST_GeomFromText('GEOMETRYCOLLECTION(POINT(1 2))')"],
};

const MARIADB: Record<string, string[]> = {
  UUID: ["'123e4567-e89b-12d3-a456-426614174000'"],
};

/** The table of a type, as it ends its topic's name. */
export const tableOf = (type: string) => `t_${type.toLowerCase().replace(/\W+/g, "_")}`;

const typesOf = (kind: Kind) => Object.entries({ ...COMMON, ...(isMariadb(kind) ? MARIADB : {}) });

/** Each type as a column that may be NULL and as one that may not, since Debezium maps zero dates by that. */
export const createEveryType = (server: Server, kind: Kind) =>
  server.sql(
    `CREATE DATABASE types CHARACTER SET utf8mb4; USE types; SET sql_mode = ''; ${typesOf(kind)
      .map(([type]) => `CREATE TABLE ${tableOf(type)} (id INT PRIMARY KEY, a ${type} NULL, b ${type} NOT NULL)`)
      .join(";")}`,
  );

export const insertEveryType = (server: Server, kind: Kind) =>
  server.sql(
    `USE types; SET NAMES utf8mb4; SET sql_mode = '', time_zone = '+00:00'; ${typesOf(kind)
      .map(([type, values]) => {
        const rows = [...values.map((value, id) => `(${id}, ${value}, ${value})`), `(99, NULL, ${values[0]})`];
        return `INSERT INTO ${tableOf(type)} VALUES ${rows.join()}`;
      })
      .join(";")}`,
  );

export const EVERY_OPERATION = `
  CREATE DATABASE shop; USE shop;
  CREATE TABLE orders (note VARCHAR(10), line INT, id INT, PRIMARY KEY (id, line));
  CREATE TABLE keyless (a INT);
  CREATE TABLE uniq (a INT NOT NULL, b INT, UNIQUE KEY (a));
  CREATE TABLE \`odd name$é\` (\`a b\` INT PRIMARY KEY);
  INSERT INTO orders VALUES ('a', 1, 1), ('b', 2, 1);
  UPDATE orders SET note = 'c' WHERE line = 1;
  UPDATE orders SET id = 2 WHERE line = 2;
  DELETE FROM orders WHERE id = 1;
  INSERT INTO keyless VALUES (1); UPDATE keyless SET a = 2; DELETE FROM keyless;
  INSERT INTO uniq VALUES (1, 1);
  INSERT INTO \`odd name$é\` VALUES (1);
  ALTER TABLE orders ADD added INT DEFAULT 7;
  BEGIN; INSERT INTO orders VALUES ('d', 1, 3, NULL); INSERT INTO keyless VALUES (3); COMMIT;
  TRUNCATE orders;
  CREATE TABLE last (id INT PRIMARY KEY); INSERT INTO last VALUES (1)`;

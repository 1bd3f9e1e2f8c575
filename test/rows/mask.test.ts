/** `mask` between real servers, and over the binlogs that they write for what it must halt at. */

import { createHmac } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { mask } from "../../packages/plugins/src/mask/index.ts";
import { runChain } from "../../src/plugin.ts";
import {
  binrelay,
  caughtUp,
  describeEach,
  eventually,
  KINDS,
  REPL,
  replicateFrom,
  type Server,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";

const key = "a key for the tests";
const hmac = (text: string, length = 32) => createHmac("sha256", key).update(text).digest("hex").slice(0, length);

/** Each column's definition, first and second value, and mask. */
const COLUMNS: Record<string, [string, string, string, unknown]> = {
  id: ["INT UNSIGNED NOT NULL", "4000000001", "4000000002", "hash"],
  email: ["VARCHAR(60)", "'SECRET@example.com'", "'SECRET2@example.com'", "hash"],
  code: ["CHAR(8) CHARSET latin1", "'SECRET'", "NULL", "hash"],
  notes: ["TEXT", "REPEAT('SECRET', 500)", "'SECRET'", null],
  name: ["VARCHAR(20)", "'SECRET'", "NULL", { constant: "Zoë" }],
  token: ["BINARY(8)", "'SECRET'", "'SECRET2'", { hex: "cafe" }],
  salary: ["DECIMAL(9,2)", "-1234.56", "77.10", "hash"],
  born: ["DATE", "'1960-01-02'", "'1961-01-02'", "hash"],
  seen: ["TIMESTAMP(3) NULL", "'2020-01-02 03:04:05.678'", "NULL", "hash"],
  waited: ["TIME(2)", "'-100:00:00.25'", "'100:00:00'", "hash"],
  since: ["YEAR", "1950", "1951", "hash"],
  score: ["FLOAT", "2.5", "3.5", "hash"],
  bits: ["BIT(40)", "5", "6", "hash"],
  profile: ["JSON", `'{"a": "SECRET"}'`, `'["SECRET"]'`, { constant: '{"masked": true}' }],
};
const CHARSETS: Record<string, string> = { email: "utf8mb4", code: "latin1", name: "utf8mb4", profile: "utf8mb4" };
const columns = Object.entries(COLUMNS);

describeEach(KINDS, "mask", (kind) => {
  const logsNames = kind === "mariadb-11.8";
  let primary: Server;

  beforeAll(async () => {
    primary = await startServer(kind, logsNames ? ["--binlog-row-metadata=FULL", "--log-bin-compress"] : []);
    await primary.sql("CREATE DATABASE shop; USE shop");
    if (kind === "mysql-5.7") await primary.sql("SET binlog_rows_query_log_events = ON");
  });

  test("a replica applies masked inserts, updates and deletes, and the feed's files hold no secret", async () => {
    const rules = columns.map(([name, [, , , how]], index) => ({
      table: "shop.people_*",
      with: how,
      ...(logsNames ? { column: name } : { column: index + 1, charset: CHARSETS[name] }),
    }));
    const [replica, relay] = await Promise.all([
      startServer(kind),
      startRelay({
        source: primary,
        config: {
          feeds: { masked: { plugins: [{ mask: { key, columns: rules } }] } },
          users: [{ name: REPL.user, password: REPL.password, feed: "masked" }],
        },
      }),
    ]);
    const definition = columns.map(([name, [type]]) => `${name} ${type}`);
    const values = (which: 1 | 2) => columns.map(([, column]) => column[which]);
    const tables = { people_keyed: "FULL", people_keyless: "FULL", people_minimal: "MINIMAL" };
    for (const [table, image] of Object.entries(tables)) {
      await primary.sql(
        `CREATE TABLE ${table} (${definition}, visits INT ${table === "people_keyless" ? "" : ", PRIMARY KEY (id)"});
         SET binlog_row_image = ${image};
         INSERT INTO ${table} VALUES (${values(1)}, 0), (${values(2)}, 0);
         INSERT INTO ${table} (id, visits) VALUES (3, 0);
         UPDATE ${table} SET visits = visits + 1;
         UPDATE ${table} SET name = 'SECRET again';
         UPDATE ${table} SET id = 7, email = 'SECRET3@example.com' WHERE id = 4000000001;
         DELETE FROM ${table} WHERE id <> 7`,
      );
    }
    await primary.sql("SET binlog_row_image = FULL; CREATE TABLE open (t TEXT); INSERT INTO open VALUES ('public')");
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay);
    await caughtUp(replica, primary);

    const [original] = await primary.sql("SELECT * FROM people_keyed");
    const masked = await replica.sql("SELECT * FROM shop.people_keyed");
    expect(masked).toMatchObject([
      { email: hmac("SECRET3@example.com"), code: hmac("SECRET", 8), notes: null, name: "Zoë", visits: 1 },
    ]);
    expect(masked[0]?.token).toEqual(Buffer.from("cafe000000000000", "hex"));
    expect(await replica.value("SELECT JSON_CONTAINS(profile, 'true', '$.masked') FROM shop.people_keyed")).toBe(1);
    for (const [name] of columns) expect(masked[0]?.[name], name).not.toEqual(original?.[name]);
    for (const table of Object.keys(tables)) expect(await replica.sql(`SELECT * FROM shop.${table}`)).toEqual(masked);
    expect(await replica.value("SELECT t FROM shop.open")).toBe("public");

    await primary.sql(
      "SET binlog_format = STATEMENT; UPDATE people_keyed SET name = 'SECRET'; SET binlog_format = ROW",
    );
    await eventually(async () => expect((await relay.status()).feeds[0]?.halt?.reason).toMatch(/binlog_format=ROW/));
    await binrelay(["feed", "resume", "masked", "--drop", "--data-dir", relay.dataDir]);
    await caughtUp(replica, primary);

    const folder = join(relay.dataDir, "feeds", "masked");
    const files = readdirSync(folder, { recursive: true, encoding: "utf8" })
      .map((name) => join(folder, name))
      .filter((file) => statSync(file).isFile());
    const stored = files.map((file) => readFileSync(file, "latin1")).join("");
    const { stdout: decoded } = await binrelay([
      "inspect",
      ...files.filter((file) => /masked\/masked\.\d+$/.test(file)),
    ]);
    expect(decoded).toContain(hmac("SECRET@example.com"));
    for (const text of [stored, decoded, relay.log()]) expect(text).not.toContain(key);
    for (const text of [stored, decoded]) expect(text).not.toContain("SECRET");
  });

  describe("over what the server logs", () => {
    const base = { table: "shop.cards", column: 2, with: "hash", charset: "utf8mb4" };
    const INSERT = "INSERT INTO cards VALUES (1, 'SECRET', 'a')";
    const asStatement = (sql: string) => `SET binlog_format = STATEMENT; ${sql}; SET binlog_format = ROW`;

    async function masking(sql: string, rule: object, options: object = {}) {
      await primary.sql(
        `DROP TABLE IF EXISTS cards, cards_old, copies;
         CREATE TABLE cards (id INT PRIMARY KEY, number VARCHAR(20) NOT NULL, kind ENUM('a', 'b'));
         CREATE TABLE copies (number VARCHAR(20)); FLUSH BINARY LOGS; ${sql}`,
      );
      const binlog = join(primary.binlogDir, (await primary.position()).file);
      const plugins = [{ plugin: mask, options: { key, columns: [{ ...base, ...rule }], ...options } }];
      return runChain({ binlog, plugins });
    }

    test.each<[string, string, object, RegExp]>([
      ["a missing position", INSERT, { column: 9 }, /no column 9/],
      ["a name that cannot be found", INSERT, { column: "pan" }, logsNames ? /no column pan/ : /binlog_row_metadata/],
      ["NULL for a NOT NULL column", INSERT, { with: null }, /NOT NULL/],
      ["a constant that is too long", INSERT, { with: { constant: "x".repeat(21) } }, /does not fit/],
      logsNames
        ? ["a constant for the primary key", INSERT, { column: "ID", with: { constant: 1 } }, /primary key/]
        : ["an enum whose members are not logged", INSERT, { column: 3 }, /members/],
      ["a statement that writes the table", asStatement(INSERT), {}, /touches shop.cards/],
      ["a statement that reads it", asStatement("INSERT INTO copies SELECT number FROM cards"), {}, /shop.cards/],
    ])("halts at %s", async (_, sql, rule, reason) => {
      await expect(masking(sql, rule)).rejects.toThrow(reason);
    });

    test("passes statements that expose nothing", async () => {
      const sql = `ALTER TABLE cards ADD last INT COMMENT 'after the first', DROP PRIMARY KEY; RENAME TABLE cards TO cards_old; TRUNCATE cards_old;
        ${asStatement("INSERT INTO copies VALUES ('x')")}`;
      expect((await masking(sql, { table: "shop.cards*" })).changes).toHaveLength(4);
    });

    testWhere(logsNames)("blanks the hidden hash of a long unique key", async () => {
      const { changes } = await masking(
        `${INSERT}; DELETE FROM cards; ALTER TABLE cards MODIFY number TEXT UNIQUE; ${INSERT}`,
        {},
      );
      const row = changes.flatMap((change) => (change.kind === "rows" ? change.rows() : [])).at(-1);
      expect(row?.after?.at(-1)).toMatchObject({ column: { name: "DB_ROW_HASH_1" }, value: 0n });
    });

    testWhere(logsNames)("hashes an enum, and reads old temporal columns once their digits are stated", async () => {
      const sql = `SET GLOBAL mysql56_temporal_format = OFF; ALTER TABLE cards ADD at DATETIME(3);
        SET GLOBAL mysql56_temporal_format = ON; INSERT INTO cards VALUES (1, 'n', 'a', NOW())`;
      await expect(masking(sql, { column: "kind" })).rejects.toThrow(/old format/);
      const fractionDigits = [{ table: "shop.cards", column: "at", digits: 3 }];
      const { changes } = await masking(sql, { column: "kind" }, { fractionDigits });
      expect(changes.map((change) => change.kind)).toEqual(["statement", "table", "rows"]);
    });
  });
});

const corpus = process.env.BINRELAY_BINLOG_CORPUS;

testWhere(corpus !== undefined)(
  "a constant replaces MySQL 8's partial JSON updates too, which hash halts at",
  async () => {
    const masking = (how: unknown) =>
      runChain({
        binlog: join(corpus ?? "", "json.binlog.000001"),
        plugins: [{ plugin: mask, options: { key, columns: [{ table: "*.t", column: 2, with: how }] } }],
      });
    const { changes } = await masking({ constant: "{}" });
    const rows = changes.flatMap((change) => (change.kind === "rows" ? change.rows() : []));
    expect(rows.map(({ after }) => String(after?.[1]?.value))).toEqual(new Array(18).fill("{}"));
    await expect(masking("hash")).rejects.toThrow(/partial JSON/);
  },
);

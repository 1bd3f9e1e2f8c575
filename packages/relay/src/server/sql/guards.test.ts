/** No statement, however large or mangled, ends in anything but an answer or a typed error. */

import { EventFlag, EventType, encodeEvent } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_COLUMNS, MAX_NESTING, MAX_RESULT_ROWS, MAX_TOKENS, MAX_USER_VARIABLES } from "./limits.ts";
import { MARIADB, MYSQL, openFixture } from "./testing/fixture.ts";
import { isLike } from "./values.ts";

const TOO_BIG = 1104;
const LONG = "a".repeat(500_000);

const SAMPLES = [
  "SELECT @@GLOBAL.server_id AS `id`, 'a''b' c, -1.5e3 * (2 + 0x41), @v := NULL IS NOT NULL FROM DUAL WHERE 1 LIMIT 0, 1;",
  "SELECT binlog_gtid_pos('bin.000001', 4), MASTER_POS_WAIT('bin.000001', 4, 0.001), MASTER_GTID_WAIT('0-1-5', 0)",
  "SELECT GTID_SUBTRACT('3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5:t:2', ''), REPLACE('abc', 'b', CONCAT(1, 2))",
  "SELECT DATE_SUB(NOW(), INTERVAL 3 MONTH) + INTERVAL 9e9 DAY, UNIX_TIMESTAMP('2020-01-01'), TIMEDIFF(NOW(), CURDATE())",
  "SET @a = 1, SESSION time_zone = '+01:00', @@autocommit := OFF, NAMES utf8 COLLATE utf8_bin, sql_mode = DEFAULT",
  "SHOW /*!40003 GLOBAL */ VARIABLES WHERE Variable_name IN ('a', \"b\") OR NOT Value LIKE '%\\_x' # comment",
  "SHOW BINLOG EVENTS IN 'bin.000001' FROM 4 LIMIT 1, 2",
  "SHOW ALL SLAVES STATUS FOR CHANNEL ''",
  "SHOW SESSION STATUS LIKE 'Ssl%'",
  "PURGE BINARY LOGS BEFORE '2020-01-01 00:00:00'",
  "KILL QUERY CONNECTION_ID()",
];
const PIECES = [...new Set(SAMPLES.flatMap((sql) => sql.match(/'[^']*'|[\w@.]+|\S/g) ?? [])), "1e308", "9".repeat(20)];

const edit = fc.record({
  at: fc.nat(),
  remove: fc.nat(2),
  insert: fc.constantFrom("", "\0", "\ud800", "é", ...PIECES),
});

/** Edits fall on characters, which mostly tries the parser, or on whole tokens, which more often reaches evaluation. */
const mutated = fc
  .tuple(fc.constantFrom(...SAMPLES), fc.constantFrom(/./gs, /'[^']*'|[\w@.]+|./gs), fc.array(edit, { maxLength: 3 }))
  .map(([sql, unit, edits]) => {
    const parts: string[] = sql.match(unit) ?? [];
    for (const { at, remove, insert } of edits) parts.splice(at % parts.length, remove, insert);
    return parts.join("");
  });
const truncated = SAMPLES.flatMap((sql) => [...sql].map((_, length) => sql.slice(0, length)));

test.each([MARIADB, MYSQL])(
  "mutated and truncated statements get an answer or a typed error on %s",
  async (version) => {
    const { session, addFile } = await openFixture(version);
    await addFile("bin.000001", "");
    const outcomes = new Set<number | string>();
    const run = async (sql: string): Promise<void> => {
      // An edit can turn a wait into one without end.
      const result = await Effect.runPromise(Effect.result(Effect.timeoutOption(session.execute(sql), 100)));
      if (result._tag === "Failure") expect(result.failure.message.length).toBeLessThan(512);
      outcomes.add(result._tag === "Failure" ? result.failure.code : "answered");
    };
    for (const sql of truncated) await run(sql);
    await fc.assert(fc.asyncProperty(fc.oneof({ arbitrary: mutated, weight: 9 }, fc.string({ unit: "binary" })), run), {
      seed: 6,
      numRuns: 2500,
    });
    expect([...outcomes]).toEqual(expect.arrayContaining(["answered", 1054, 1064, 1193, 1305]));
  },
);

test.each([
  ["brackets", `SELECT ${"(".repeat(MAX_NESTING)}1${")".repeat(MAX_NESTING)}`],
  ["signs", `SELECT ${"- ".repeat(5000)}1`],
  ["negations", `SELECT ${"NOT ".repeat(5000)}1`],
  ["calls", `SELECT ${"LOWER(".repeat(1000)}`],
  ["tokens", `SELECT 1${"+1".repeat(MAX_TOKENS / 2)}`],
  ["columns", `SELECT 1${",1".repeat(MAX_COLUMNS)}`],
  ["letters in a name", `SET @${LONG} = 1`],
  ["variables", `SET ${Array.from({ length: MAX_USER_VARIABLES + 1 }, (_, index) => `@v${index} = 1`)}`],
  ["doublings", `SELECT @a := 'a'${", CONCAT(@a, @a := CONCAT(@a, @a))".repeat(40)}`],
  ["replacements", `SELECT REPLACE('${LONG}', 'a', '${LONG}')`],
  ["steps of LIKE", `SELECT '${LONG}' LIKE '%${LONG.slice(250_000)}b'`],
  ["comparisons for each row", `SHOW VARIABLES WHERE '${LONG}' = Value`],
  ["reads of the log", `DO 1${", BINLOG_GTID_POS('bin.000001', 4)".repeat(200)}`],
])("too many %s are refused, and the session goes on", async (_, sql) => {
  const { ask } = await openFixture(MARIADB);
  expect(await ask(sql)).toBe(TOO_BIG);
  expect(await ask("SELECT 1")).toEqual([[1n]]);
});

test("a statement just within the limits is answered", async () => {
  const { ask } = await openFixture(MARIADB);
  expect(await ask(`SELECT ${"(".repeat(MAX_NESTING - 1)}1${")".repeat(MAX_NESTING - 1)}`)).toEqual([[1n]]);
  expect(await ask(`SELECT 1${"+1".repeat(MAX_TOKENS / 2 - 1)}`)).toEqual([[BigInt(MAX_TOKENS / 2)]]);
  expect(await ask(`SELECT '${"1".repeat(500_000)}x' > 0, '${" ".repeat(500_000)}' + 1`)).toEqual([[1n, 1]]);
});

test("a session that has filled its variables can still replace them", async () => {
  const { ask } = await openFixture(MARIADB);
  expect(await ask(`SET @a = '${LONG}'`)).toBe("OK");
  expect(await ask("SET @b = @a, @c = @a, @d = @a")).toBe("OK");
  expect(await ask("SET @a = 'short', sql_mode = CONCAT(@b, @b)")).toBe(TOO_BIG);
  expect(await ask("SELECT @a = @b")).toEqual([[1n]]);
  expect(await ask("SET @a = 'short', @e = @b")).toBe("OK");
});

test.each([
  ["rows", MAX_RESULT_ROWS, 1],
  ["characters", 17, 2 ** 20],
])("SHOW BINLOG EVENTS refuses too many %s rather than leave some out", async (_, count, size) => {
  const { ask, addFile, log } = await openFixture(MYSQL);
  await addFile("bin.000001", "");
  const event = encodeEvent(
    { type: EventType.RowsQuery, serverId: 1, flags: EventFlag.ignorable },
    Buffer.alloc(size, "a"),
    true,
  );
  await Effect.runPromise(
    Effect.andThen(log.writer.append(Buffer.concat(Array(count).fill(event))), log.writer.commit),
  );
  expect(await ask("SHOW BINLOG EVENTS")).toBe(TOO_BIG);
  expect(await ask(`SHOW BINLOG EVENTS LIMIT ${count}, 5`)).toHaveLength(2);
});

test("LIKE agrees with the regular expression for its pattern", () => {
  const expressions: Record<string, string> = { "%": ".*", _: ".", "\\%": "%", "\\_": "_", a: "a", B: "b" };
  const text = fc.string({ unit: fc.constantFrom("a", "A", "b", "%", "_"), maxLength: 5 });
  fc.assert(
    fc.property(text, fc.array(fc.constantFrom(...Object.keys(expressions)), { maxLength: 5 }), (value, parts) => {
      const expected = new RegExp(`^${parts.map((part) => expressions[part]).join("")}$`, "i").test(value);
      expect(isLike(value, parts.join(""))).toBe(expected);
    }),
    { seed: 6, numRuns: 5000 },
  );
});

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { analyzeStatement, SqlMode, type StatementContext } from "./index.ts";
import { STATEMENTS } from "./testing/statements.ts";

const MARKS = { changes: "!", reads: "<", needs: "+", mentions: "~", qualifies: "." };

const analyze = (sql: string | Buffer, context: Partial<StatementContext> = {}) =>
  analyzeStatement(Buffer.from(sql), { database: "d", ...context });

function names(sql: string | Buffer, context?: Partial<StatementContext>) {
  const statement = analyze(sql, context);
  if (statement.kind === "unknown") return statement.reason;
  const found = statement.references.map(
    ({ role, type, database, name }) =>
      `${MARKS[role]}${type === "table" ? "" : `${type}:`}${database}${name && `.${name}`}`,
  );
  return statement.bodyProblem ?? found.join(" ");
}

describe("statement analysis", () => {
  test.each(STATEMENTS)("finds the objects of %s", (sql, expected) => {
    expect(names(sql)).toBe(expected);
  });

  test.each([
    ["INSERT t VALUES (1)", "data", ["insert"]],
    ["INSERT t VALUES (1) ON DUPLICATE KEY UPDATE a = 1", "data", ["insert", "update"]],
    ["LOAD DATA INFILE 'f' REPLACE INTO TABLE t", "data", ["insert", "update"]],
    ["CREATE TABLE t SELECT 1", "data", ["insert"]],
    ["CREATE OR REPLACE TABLE t (a INT)", "definition", ["drop"]],
    ["DROP TEMPORARY TABLE t", "definition", []],
    ["DROP VIEW v", "definition", []],
    ["DROP DATABASE o", "definition", ["drop"]],
    ["ALTER TABLE t DROP COLUMN a", "definition", []],
    ["ALTER TABLE t TRUNCATE PARTITION p", "definition", ["truncate"]],
    ["CREATE PROCEDURE p() DELETE FROM t", "definition", []],
    ["SELECT d.f()", "call", []],
    ["DROP USER u", "account", []],
    ["XA END X'01'", "control", []],
  ])("tells what %s does", (sql, kind, operations) => {
    expect(analyze(sql)).toMatchObject({ kind, operations });
  });

  test("reads names in the statement's character set and sql_mode", () => {
    expect(names(Buffer.from("DROP TABLE caf\xe9", "latin1"), { charset: "latin1" })).toBe("!d.café");
    expect(names(Buffer.from("DROP TABLE `\x83\x60`, \x95\x5c", "latin1"), { charset: "sjis" })).toBe("!d.チ !d.表");
    expect(names('DROP TABLE "o"."a.b"', { sqlMode: SqlMode.ansiQuotes })).toBe("!o.a.b");
    expect(names("INSERT t SELECT '\\' FROM s -- '", { sqlMode: SqlMode.noBackslashEscapes })).toBe("!d.t <d.s");
    expect(names("INSERT t SELECT '\\' FROM s -- '")).toBe("!d.t");
    const oracle = "CREATE PROCEDURE p AS a o.t.c%TYPE; r s%ROWTYPE; BEGIN a := q.nextval; END";
    expect(names(oracle, { sqlMode: SqlMode.oracle })).toBe("!routine:d.p ~o.t ~d.s ~d.q");
  });

  test("matches aliases in any case only where the source does", () => {
    const sql = "UPDATE t SET a = (SELECT t.a FROM s T)";
    expect(names(sql)).toBe("!d.t <d.s .d.t");
    expect(names(sql, { foldCase: true })).toBe("!d.t <d.s");
  });

  test.each([
    ["FROBNICATE t", "no known statement"],
    ["CREATE WIDGET w", "a known kind of object"],
    ["DROP TABLE a; DROP TABLE b", "the end of the statement"],
    ["INSERT t VALUES ('a", "never closed"],
    ["UPDATE t SET x.a = 1", "one of the statement's tables"],
    [`INSERT t VALUES ${"(".repeat(100_000)}`, "nests more than"],
    [`${"ANALYZE ".repeat(100_000)}`, "nests more than"],
    [`WITH ${"c AS (SELECT 1), ".repeat(600)}`, "nests more than 500 queries"],
    [`UPDATE ${"t, ".repeat(65)}`, "more than 64 tables"],
    [`DELETE FROM t WHERE ${"t.a OR ".repeat(200_001)} 1`, "more than 200000 names"],
  ])("says why it does not understand case %#", (sql, reason) => {
    expect(analyze(sql)).toEqual({ kind: "unknown", reason: expect.stringContaining(reason) });
  });

  test("follows parentheses as deep as a server takes them", () => {
    expect(names(`DELETE FROM t WHERE ${"(".repeat(30_000)} SELECT 1 FROM o.s ${")".repeat(30_000)}`)).toBe(
      "!d.t <o.s",
    );
  });

  test("tells what a body does when it runs, and with whose rights", () => {
    const body = "BEGIN UPDATE IGNORE a, b SET a.x = 1; CALL p(); END";
    expect(analyze(`CREATE DEFINER='u'@'Host' TRIGGER g AFTER DELETE ON t FOR EACH ROW ${body}`)).toMatchObject({
      definer: "u@host",
      firesOn: "delete",
      ignoresErrors: true,
      references: [{}, {}, { whenRun: "changes" }, { whenRun: "reads" }, { name: "p", whenRun: "reads" }, {}],
    });
    expect(analyze("CREATE DEFINER=u PROCEDURE p() SQL SECURITY INVOKER DO 1")).toMatchObject({ definer: undefined });
    expect(analyze("CREATE USER a IDENTIFIED BY 'x', `b`@h DEFAULT ROLE r, s")).toMatchObject({
      accounts: ["a@%", "b@h"],
    });
  });

  test("does not guess a database where there is no default", () => {
    expect(names("DROP TABLE t", { database: "" })).toContain("no default database");
  });

  test("keeps the head of a routine whose body it does not understand", () => {
    expect(analyze("CREATE PROCEDURE o.p() CREATE WIDGET w")).toMatchObject({
      references: [{ database: "o", name: "p" }],
      bodyProblem: expect.stringContaining("a known kind of object"),
    });
  });

  test("gives spans inside the text, or a reason, for any mutation of a statement", () => {
    const words = STATEMENTS.flatMap(([sql]) => sql.split(/\b/));
    const mutation = fc.tuple(fc.nat(), fc.nat(4), fc.constantFrom("", ...new Set(words)));
    const property = fc.property(
      fc.constantFrom(...STATEMENTS),
      fc.array(mutation, { maxLength: 4 }),
      fc.nat(),
      fc.constantFrom(0n, SqlMode.oracle | SqlMode.ansiQuotes),
      ([original], mutations, cut, sqlMode) => {
        const pieces = original.split(/\b/);
        for (const [at, removed, added] of mutations) pieces.splice(at % (pieces.length + 1), removed, added);
        const sql = pieces.slice(0, 1 + (cut % (pieces.length * 3))).join("");
        const statement = analyze(sql, { sqlMode });
        if (statement.kind === "unknown") return statement.reason !== "";
        return statement.references
          .flatMap(({ nameAt, databaseAt }) => [nameAt, databaseAt])
          .every((span) => !span || (span.start < span.end && span.end <= sql.length));
      },
    );
    fc.assert(property, { seed: 3, numRuns: 5_000 });
  });
});

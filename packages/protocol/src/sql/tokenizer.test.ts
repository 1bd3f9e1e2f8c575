import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ProtocolError } from "../bytes.ts";
import { SqlMode, type SqlSyntax, tokenize, tokenValue } from "./index.ts";

const bytes = (text: string) => Buffer.from(text, "latin1");

function read(text: string, syntax: SqlSyntax = {}) {
  const sql = bytes(text);
  return tokenize(sql, syntax)
    .slice(0, -1)
    .map((token) => `${token.kind} ${tokenValue(sql, token, syntax).toString("latin1")}`);
}

describe("the tokenizer", () => {
  test.each<[string, string[], SqlSyntax?]>([
    ["`a``b` 'c''d' \"e\\\"\\n\\%\"", ["quoted a`b", "string c'd", 'string e"\n\\%']],
    ["`a\\` b", ["quoted a\\", "word b"]],
    ['"a\\" b', ["quoted a\\", "word b"], { sqlMode: SqlMode.ansiQuotes }],
    ["'a\\' b", ["string a\\", "word b"], { sqlMode: SqlMode.noBackslashEscapes }],
    ["[a]]b]", ["quoted a]b"], { sqlMode: SqlMode.mssql }],
    ["[a]", ["symbol [", "word a", "symbol ]"], { sqlMode: SqlMode.mssql, flavour: "mysql" }],
    ["a # b\nc -- d\ne /* f */ g --", ["word a", "word c", "word e", "word g"]],
    ["1--2", ["number 1", "symbol -", "symbol -", "number 2"]],
    ["/*!40005 a */ /*!b*/ /*M!100100 c*/ /*+ d */", ["word a", "word b", "word c"]],
    ["/*M! a */ /*!50001 '*/' */", ["string */"], { flavour: "mysql" }],
    ["/*!110000 a /* b */ c */ /*!50700 d */ /*!50600 e */", ["word e"], { version: 101106 }],
    [
      "1st 1e5 1e .5 0x1f 0x1g x'1f'",
      ["word 1st", "number 1e5", "word 1e", "number .5", "number 0x1f", "word 0x1g", "number x'1f'"],
    ],
    ["db.1e5 `db`.5", ["word db", "symbol .", "word 1e5", "quoted db", "symbol .", "word 5"]],
    ["_latin1'a' N'b'", ["word _latin1", "string a", "word N", "string b"]],
    [
      "@a.b @`c d` @@global.e u@'%'",
      ["variable a.b", "variable c d", "systemVariable global.e", "word u", "variable %"],
    ],
    ["a<=>b:=c", ["word a", "symbol <=>", "word b", "symbol :=", "word c"]],
    ["a\xa0b", ["word a", "word b"], { charset: "latin1" }],
  ])("reads %j", (text, tokens, syntax) => {
    expect(read(text, syntax)).toEqual(tokens);
  });

  test.each(["gbk", "gb18030", "big5", "sjis", "cp932"])(
    "takes no second byte of %s for a quote or escape",
    (charset) => {
      expect(read("'\xe0\\' `\xe0`` \xe0` a", { charset })).toEqual([
        "string \xe0\\",
        "quoted \xe0`",
        "word \xe0`",
        "word a",
      ]);
      expect(() => read("'\xe0\\' a")).toThrow("never closed");
    },
  );

  test("takes no word next to a dot for a keyword", () => {
    expect(tokenize(bytes("select from.where")).map(({ key }) => key)).toEqual(["SELECT", "", ".", "", ""]);
  });

  test.each(["'a", "`a", '"a\\"', "/* a", "/*! a", "@'a"])("refuses %s, which is never closed", (text) => {
    expect(() => read(text)).toThrow(ProtocolError);
  });

  test("gives tokens in order, or a typed error, for any bytes", () => {
    const piece = fc.constantFrom(..."'\"`\\@.#[]xe01 \n\0\xe0-*/!M".split(""), "/*!", "*/", "-- ", "/*!99999");
    const syntax = fc.record({
      charset: fc.constantFrom("utf8mb4", "sjis", "latin1"),
      sqlMode: fc.constantFrom(0n, ...Object.values(SqlMode)),
      version: fc.constantFrom(undefined, 50729),
    });
    const property = fc.property(fc.array(piece, { maxLength: 24, size: "max" }), syntax, (pieces, syntax) => {
      const sql = bytes(pieces.join(""));
      let tokens: ReturnType<typeof tokenize>;
      try {
        tokens = tokenize(sql, syntax);
      } catch (error) {
        return error instanceof ProtocolError;
      }
      for (const token of tokens) tokenValue(sql, token, syntax);
      return tokens.every(({ start, end }, index) => start >= (tokens[index - 1]?.end ?? 0) && end <= sql.length);
    });
    fc.assert(property, { seed: 3, numRuns: 5_000 });
  });
});

/** What a token stands for, without its quotes and escapes. */

import { ByteWriter } from "../bytes.ts";
import { hasMode, PAIR_TESTS, SqlMode, type SqlSyntax } from "./syntax.ts";
import type { Token } from "./tokenizer.ts";

const ESCAPES: Readonly<Record<string, string>> = {
  0: "\0",
  b: "\b",
  n: "\n",
  r: "\r",
  t: "\t",
  Z: "\x1a",
  // These two keep their backslash, for LIKE.
  "%": "\\%",
  _: "\\_",
};

const unquote = (quoted: Buffer, escapes: boolean, syntax: SqlSyntax): Buffer => {
  const isPair = PAIR_TESTS.get(syntax.charset ?? "");
  const last = quoted.length - 1;
  const value = new ByteWriter(quoted.length);
  for (let at = 1; at < last; at++) {
    const byte = quoted[at] as number;
    const next = quoted[at + 1] as number;
    if (isPair?.(byte, next)) value.u8(byte).u8(next);
    else if (byte === quoted[last]) value.u8(byte);
    else if (byte === 0x5c && escapes) value.bytes(ESCAPES[String.fromCharCode(next)] ?? Buffer.of(next));
    else {
      value.u8(byte);
      continue;
    }
    at++;
  }
  return value.finish();
};

/** The value of a string, or the name in a name or variable (`@@global.x` gives `global.x`), in the syntax's character set. */
export const tokenValue = (sql: Buffer, token: Token, syntax: SqlSyntax = {}): Buffer => {
  const bytes = sql.subarray(token.start, token.end);
  const escapes = !hasMode(syntax, SqlMode.noBackslashEscapes);
  if (token.kind === "string" || token.kind === "quoted") {
    return unquote(bytes, escapes && token.kind === "string", syntax);
  }
  if (token.kind !== "variable" && token.kind !== "systemVariable") return bytes;
  const name = bytes.subarray(token.kind === "variable" ? 1 : 2);
  const quote = name.toString("latin1").search(/(?<=^|\.)[`'"]/);
  if (quote < 0) return name;
  return Buffer.concat([
    name.subarray(0, quote),
    unquote(name.subarray(quote), escapes && name[quote] !== 0x60, syntax),
  ]);
};

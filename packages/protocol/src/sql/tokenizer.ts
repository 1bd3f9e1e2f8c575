/** Splits the bytes of a statement into tokens, where the servers would. Comments and white space give none. */

import { ProtocolError } from "../bytes.ts";
import { EXTRA_SPACES, hasMode, PAIR_TESTS, type PairTest, SqlMode, type SqlSyntax } from "./syntax.ts";

type TokenKind =
  /** A keyword, an unquoted name, or the prefix of a literal: `_latin1`, `N`. */
  | "word"
  /** A name in backticks, or in the other quotes that sql_mode allows. */
  | "quoted"
  | "string"
  /** Decimal, or hexadecimal or binary in either spelling: `0x1f`, `x'1f'`. */
  | "number"
  /** `@name` or `@'name'`; also the host of an account. */
  | "variable"
  /** `@@name` or `@@scope.name`. */
  | "systemVariable"
  | "symbol"
  | "end";

export interface Token {
  readonly kind: TokenKind;
  readonly start: number;
  readonly end: number;
  /** A symbol, or a word in upper case. Empty for the rest, and for a word joined to a dot, which is never a keyword. */
  readonly key: string;
}

const code = (character: string): number => character.charCodeAt(0);
const BACKSLASH = code("\\");
const BACKTICK = code("`");
const APOSTROPHE = code("'");
const QUOTE = code('"');
const DOT = code(".");
const AT = code("@");
const STAR = code("*");
const SLASH = code("/");
const DASH = code("-");
const HASH = code("#");
const OPEN_BRACKET = code("[");
const CLOSE_BRACKET = code("]");
const LOWER_CASE = 0x20;
const PAST_END = -1;
const LONGEST_KEYWORD = 40;

const OPERATORS = ["<=>", "->>", "<=", ">=", "<>", "!=", ":=", "<<", ">>", "&&", "||", "->"];
const OPERATOR_STARTS = new Set(OPERATORS.map(code));
const BASED_NUMBER = /^0(x[0-9a-fA-F]+|b[01]+)$/;

const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;
const isLetter = (byte: number): boolean => (byte | LOWER_CASE) >= 0x61 && (byte | LOWER_CASE) <= 0x7a;

/** Reads one token at a time, so that a statement of any size takes no memory of its own. */
export class Tokenizer {
  private at = 0;
  private inVersionedComment = false;
  /** Where the last name ended, and where the dot joined to it did: `db.1st` and `db.select` are names. */
  private nameEnd = -1;
  private dotEnd = -1;
  private readonly isPair: PairTest | undefined;
  private readonly extraSpace: number | undefined;
  private readonly mariadb: boolean;
  private readonly escapes: boolean;

  constructor(
    private readonly sql: Buffer,
    private readonly syntax: SqlSyntax = {},
  ) {
    this.isPair = PAIR_TESTS.get(syntax.charset ?? "");
    this.extraSpace = EXTRA_SPACES.get(syntax.charset ?? "");
    this.mariadb = syntax.flavour !== "mysql";
    this.escapes = !hasMode(syntax, SqlMode.noBackslashEscapes);
  }

  /** The next token; `end` for ever once there is none. Throws at a quote or comment that is never closed. */
  next(): Token {
    this.skipBlanks();
    const start = this.at;
    const kind = this.scan();
    const end = this.at;
    if (kind === "word" || kind === "quoted") this.nameEnd = end;
    const qualified = start === this.dotEnd || (this.byte(end) === DOT && this.isWordByte(this.byte(end + 1)));
    let key = "";
    if (kind === "symbol" && end === start + 1) key = String.fromCharCode(this.byte(start));
    else if (kind === "symbol") key = this.sql.toString("latin1", start, end);
    else if (kind === "word" && !qualified && end - start <= LONGEST_KEYWORD) key = this.keyword(start, end);
    return { kind, start, end, key };
  }

  private keyword(start: number, end: number): string {
    for (let at = start; at < end; at++) if (this.byte(at) >= 0x80) return "";
    return this.sql.toString("latin1", start, end).toUpperCase();
  }

  private byte(at: number): number {
    return this.sql[at] ?? PAST_END;
  }

  private width(at: number): number {
    return this.isPair?.(this.byte(at), this.byte(at + 1)) ? 2 : 1;
  }

  private isSpace(byte: number): boolean {
    return byte === 0x20 || (byte >= 0x09 && byte <= 0x0d) || byte === this.extraSpace;
  }

  private isWordByte(byte: number): boolean {
    return isLetter(byte) || isDigit(byte) || byte === 0x5f || byte === 0x24 || (byte >= 0x80 && !this.isSpace(byte));
  }

  private skipBlanks(): void {
    for (;;) {
      const first = this.byte(this.at);
      const second = this.byte(this.at + 1);
      if (this.isSpace(first)) this.at++;
      else if (first === HASH || (first === DASH && second === DASH && this.endsDashes(this.byte(this.at + 2)))) {
        const newline = this.sql.indexOf(0x0a, this.at);
        this.at = newline < 0 ? this.sql.length : newline + 1;
      } else if (first === SLASH && second === STAR) this.openComment();
      else if (first === STAR && second === SLASH && this.inVersionedComment) {
        this.inVersionedComment = false;
        this.at += 2;
      } else if (first === PAST_END && this.inVersionedComment) {
        throw new ProtocolError("a versioned comment is never closed");
      } else return;
    }
  }

  private endsDashes(byte: number): boolean {
    return byte <= 0x20 || byte === 0x7f || this.isSpace(byte);
  }

  private openComment(): void {
    const start = this.at;
    const [opening = "", marker, digits] =
      (this.mariadb ? /^\/\*(M?)!(\d{5,6})?/ : /^\/\*()!(\d{6}(?=\s)|\d{5})?/).exec(
        this.sql.toString("latin1", start, start + 11),
      ) ?? [];
    if (opening !== "" && this.runs(Number(digits ?? 0), marker === "M")) {
      this.inVersionedComment = true;
      this.at += opening.length;
      return;
    }
    let close = this.sql.indexOf("*/", start + 2, "latin1");
    // A versioned comment that is skipped may hold ordinary ones.
    for (let from = start + 2; opening !== "" && close >= 0 && this.sql.subarray(from, close).includes("/*"); ) {
      from = close + 2;
      close = this.sql.indexOf("*/", from, "latin1");
    }
    if (close < 0) throw new ProtocolError(`the comment at byte ${start} is never closed`);
    this.at = close + 2;
  }

  private runs(version: number, forMariadb: boolean): boolean {
    if (this.syntax.version === undefined) return true;
    const forMysqlOnly = this.mariadb && !forMariadb && version >= 50700 && version <= 99999;
    return version <= this.syntax.version && !forMysqlOnly;
  }

  private scan(): TokenKind {
    const first = this.byte(this.at);
    const second = this.byte(this.at + 1);
    if (first === PAST_END) return "end";
    if (this.at === this.dotEnd && this.isWordByte(first)) return this.word();
    if (first === DOT && this.at === this.nameEnd) {
      this.dotEnd = ++this.at;
      return "symbol";
    }
    if (isDigit(first) || (first === DOT && isDigit(second))) return this.number();
    if (second === APOSTROPHE && "xXbB".includes(String.fromCharCode(first))) {
      this.at++;
      this.enclosed(APOSTROPHE, false);
      return "number";
    }
    if (this.isWordByte(first)) return this.word();
    if (first === AT) return this.variable();
    return this.quotation() ?? this.symbol();
  }

  private symbol(): TokenKind {
    const first = this.byte(this.at);
    const ahead = OPERATOR_STARTS.has(first) ? this.sql.toString("latin1", this.at, this.at + 3) : undefined;
    this.at += ahead === undefined ? 1 : (OPERATORS.find((operator) => ahead.startsWith(operator))?.length ?? 1);
    if (first === DOT) this.dotEnd = this.at;
    return "symbol";
  }

  private word(): TokenKind {
    while (this.isWordByte(this.byte(this.at))) this.at += this.width(this.at);
    return "word";
  }

  private digits(): void {
    while (isDigit(this.byte(this.at))) this.at++;
  }

  private exponent(): boolean {
    if ((this.byte(this.at) | LOWER_CASE) !== code("e")) return false;
    const sign = this.byte(this.at + 1);
    const first = this.at + (sign === DASH || sign === code("+") ? 2 : 1);
    if (!isDigit(this.byte(first))) return false;
    this.at = first;
    this.digits();
    return true;
  }

  /** A number, or a name that begins like one. */
  private number(): TokenKind {
    const start = this.at;
    this.digits();
    if (this.byte(this.at) === DOT) {
      this.at++;
      this.digits();
      this.exponent();
      return "number";
    }
    if (this.exponent() || !this.isWordByte(this.byte(this.at))) return "number";
    this.word();
    return BASED_NUMBER.test(this.sql.toString("latin1", start, this.at)) ? "number" : "word";
  }

  private variable(): TokenKind {
    const system = this.byte(++this.at) === AT;
    if (system) this.at++;
    while (this.isWordByte(this.byte(this.at)) || this.byte(this.at) === DOT) this.at += this.width(this.at);
    const last = this.byte(this.at - 1);
    if (last === AT || last === DOT) this.quotation();
    return system ? "systemVariable" : "variable";
  }

  private quotation(): TokenKind | undefined {
    const first = this.byte(this.at);
    const bracket = first === OPEN_BRACKET && this.mariadb && hasMode(this.syntax, SqlMode.mssql);
    if (bracket || first === BACKTICK || (first === QUOTE && hasMode(this.syntax, SqlMode.ansiQuotes))) {
      this.enclosed(bracket ? CLOSE_BRACKET : first, false);
      return "quoted";
    }
    if (first !== APOSTROPHE && first !== QUOTE) return undefined;
    this.enclosed(first, this.escapes);
    return "string";
  }

  private enclosed(close: number, escapes: boolean): void {
    for (let at = this.at + 1; at < this.sql.length; ) {
      const byte = this.sql[at] as number;
      if (byte === close && this.byte(at + 1) !== close) {
        this.at = at + 1;
        return;
      }
      if (byte === close || (byte === BACKSLASH && escapes)) at += 2;
      else at += byte < 0x80 ? 1 : this.width(at);
    }
    throw new ProtocolError(`the quote at byte ${this.at} is never closed`);
  }
}

/** Every token of `sql`, the last of them `end`. */
export const tokenize = (sql: Buffer, syntax: SqlSyntax = {}): Token[] => {
  const tokenizer = new Tokenizer(sql, syntax);
  const tokens = [tokenizer.next()];
  while (tokens.at(-1)?.kind !== "end") tokens.push(tokenizer.next());
  return tokens;
};

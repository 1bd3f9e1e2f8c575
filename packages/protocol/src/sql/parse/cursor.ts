/** Walks the tokens of a statement, looking a few ahead. Whatever is unexpected throws. */

import { ProtocolError } from "../../bytes.ts";
import { decodeName } from "../name-text.ts";
import type { Span } from "../statement.ts";
import type { SqlSyntax } from "../syntax.ts";
import { tokenValue } from "../token-value.ts";
import { type Token, Tokenizer } from "../tokenizer.ts";

/** How deep joins in parentheses, common table expressions and statements may nest. */
const MAX_DEPTH = 500;

export interface Name extends Span {
  readonly text: string;
}

export const words = (list: string): ReadonlySet<string> => new Set(list.trim().split(/\s+/));

export class Cursor {
  /** Where the last token taken ends. */
  end = 0;
  /** The key of the last token taken. */
  previous = "";
  private depth = 0;
  private readonly ahead: Token[] = [];
  private readonly tokenizer: Tokenizer;

  constructor(
    private readonly sql: Buffer,
    private readonly syntax: SqlSyntax,
  ) {
    this.tokenizer = new Tokenizer(sql, syntax);
  }

  peek(distance: number = 0): Token {
    while (this.ahead.length <= distance) this.ahead.push(this.tokenizer.next());
    return this.ahead[distance] as Token;
  }

  key(distance: number = 0): string {
    return this.peek(distance).key;
  }

  take(): Token {
    const token = this.ahead.shift() ?? this.tokenizer.next();
    this.end = token.end;
    this.previous = token.key;
    return token;
  }

  /** Whether the statement, or one statement of a body, ends here. */
  get ended(): boolean {
    return this.peek().kind === "end" || this.key() === ";";
  }

  sees(...keys: string[]): boolean {
    return keys.every((key, distance) => this.key(distance) === key);
  }

  /** Takes the keys if all of them come next, in this order. */
  accept(...keys: string[]): boolean {
    if (!this.sees(...keys)) return false;
    for (const _ of keys) this.take();
    return true;
  }

  /** Takes one token if it is any of the keys. */
  acceptAny(keys: ReadonlySet<string>): boolean {
    return keys.has(this.key()) && this.accept(this.key());
  }

  skipAll(keys: ReadonlySet<string>): void {
    while (keys.has(this.key())) this.take();
  }

  /** Skips to just before one of the keys, or to the end of the statement. */
  skipTo(...keys: string[]): void {
    while (!this.ended && !keys.includes(this.key())) this.take();
  }

  expect(key: string): void {
    if (!this.accept(key)) this.fail(key);
  }

  /** Quotes none of the text, which may hold a password. */
  fail(expected: string): never {
    throw new ProtocolError(`expected ${expected} at byte ${this.peek().start}`);
  }

  seesName(distance: number = 0): boolean {
    const { kind } = this.peek(distance);
    return kind === "word" || kind === "quoted";
  }

  name(): Name {
    if (!this.seesName()) this.fail("a name");
    const name = this.peekName();
    this.take();
    return name;
  }

  /** The text of a token ahead, which may also be a string or a variable. */
  peekName(distance: number = 0): Name {
    const token = this.peek(distance);
    const text = decodeName(tokenValue(this.sql, token, this.syntax), this.syntax);
    return { text, start: token.start, end: token.end };
  }

  /** Up to three names joined by dots. A `.*` after them is left. */
  path(): Name[] {
    // ODBC's `.name` means the same as `name`.
    const { start } = this.peek();
    this.accept(".");
    const parts = [{ ...this.name(), start }];
    while (parts.length < 3 && this.key() === "." && this.seesName(1)) {
      this.take();
      parts.push(this.name());
    }
    return parts;
  }

  nested<Result>(read: () => Result): Result {
    if (++this.depth > MAX_DEPTH) throw new ProtocolError(`it nests more than ${MAX_DEPTH} deep`);
    const result = read();
    this.depth--;
    return result;
  }

  /** Reads what is between a pair of parentheses. */
  enclosed(read: () => void): void {
    this.expect("(");
    this.nested(read);
    this.expect(")");
  }

  /** Skips a pair of parentheses that hold no names of objects, if one comes next. */
  skipEnclosed(): void {
    if (this.key() !== "(") return;
    this.enclosed(() => {
      for (this.skipTo("(", ")"); this.key() === "("; this.skipTo("(", ")")) this.skipEnclosed();
    });
  }
}

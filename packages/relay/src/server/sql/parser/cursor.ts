/** The parser's place in the tokens of one statement. Its methods throw `SqlError`. */

import { type SqlSyntax, type Token, Tokenizer, tokenValue } from "@binrelay/protocol/sql";
import { excerpt, type SqlError, sqlError } from "../errors.ts";
import { MAX_NAME_LENGTH, MAX_NESTING, MAX_TOKENS } from "../limits.ts";
import type { Limit } from "./syntax.ts";

export class Cursor {
  readonly #sql: Buffer;
  readonly #tokens: Token[] = [];
  readonly #end: Token;
  #at = 0;
  #depth = 0;

  constructor(sql: string, dialect: SqlSyntax) {
    this.#sql = Buffer.from(sql);
    const tokenizer = new Tokenizer(this.#sql, dialect);
    let token = tokenizer.next();
    for (; token.kind !== "end"; token = tokenizer.next()) {
      if (this.#tokens.push(token) > MAX_TOKENS) {
        throw sqlError("tooBig", `A statement may have at most ${MAX_TOKENS} tokens`);
      }
    }
    this.#end = token;
    while (this.#tokens.at(-1)?.key === ";") this.#tokens.pop();
  }

  peek(ahead: number = 0): Token {
    return this.#tokens[this.#at + ahead] ?? this.#end;
  }

  next(): Token {
    const token = this.peek();
    this.#at++;
    return token;
  }

  /** Moves past these keywords or symbols if all of them come next. */
  accept(...keys: ReadonlyArray<string>): boolean {
    if (!keys.every((key, ahead) => this.peek(ahead).key === key)) return false;
    this.#at += keys.length;
    return true;
  }

  /** Moves past the first of these phrases that comes next, and returns it. */
  acceptOne<Phrase extends string>(...phrases: ReadonlyArray<Phrase>): Phrase | undefined {
    return phrases.find((phrase) => this.accept(...phrase.split(" ")));
  }

  expect<Phrase extends string>(...phrases: ReadonlyArray<Phrase>): Phrase {
    const found = this.acceptOne(...phrases);
    if (found === undefined) throw this.unexpected(phrases.join(" or "));
    return found;
  }

  /** The tokens not yet read. */
  rest(): ReadonlyArray<Token> {
    return this.#tokens.slice(this.#at);
  }

  /** What a token stands for, without quotes, escapes or the `@` of a variable. */
  valueOf(token: Token): string {
    return tokenValue(this.#sql, token).toString();
  }

  /** The text as it was written, from `first` to the last token read. */
  textSince(first: Token): string {
    return this.#sql.toString("utf8", first.start, this.peek(-1).end);
  }

  string(): string {
    if (this.peek().kind !== "string") throw this.unexpected("a string");
    return this.valueOf(this.next());
  }

  /** A name, bare or in any quotes. */
  name(): string {
    if (!["word", "quoted", "string"].includes(this.peek().kind)) throw this.unexpected("a name");
    return this.nameOf(this.next());
  }

  nameOf(token: Token): string {
    const name = this.valueOf(token);
    if (name.length > MAX_NAME_LENGTH)
      throw sqlError("tooBig", `A name may have at most ${MAX_NAME_LENGTH} characters`);
    return name;
  }

  count(): number {
    const token = this.peek();
    if (token.kind !== "number" || !/^\d{1,20}$/.test(this.valueOf(token))) throw this.unexpected("a whole number");
    return Number(this.valueOf(this.next()));
  }

  limit(): Limit {
    if (!this.accept("LIMIT")) return { offset: 0, count: Number.POSITIVE_INFINITY };
    const first = this.count();
    if (this.accept(",")) return { offset: first, count: this.count() };
    return { offset: this.accept("OFFSET") ? this.count() : 0, count: first };
  }

  /** One or more, with commas between them. */
  list<A>(parse: () => A): A[] {
    const items = [parse()];
    while (this.accept(",")) items.push(parse());
    return items;
  }

  /** Every recursion of the parser passes through here. */
  nested<A>(parse: () => A): A {
    if (++this.#depth > MAX_NESTING) throw sqlError("tooBig", `An expression may nest at most ${MAX_NESTING} deep`);
    const parsed = parse();
    this.#depth--;
    return parsed;
  }

  unexpected(wanted: string): SqlError {
    const near = this.#excerptFrom(this.#at);
    return sqlError("syntax", `You have an error in your SQL syntax: binrelay expected ${wanted} near ${near}`);
  }

  /** For a statement that a server would run. */
  unsupported(): SqlError {
    return sqlError(
      "unsupported",
      `binrelay serves binary logs only; send ${this.#excerptFrom(0)} to a database server`,
    );
  }

  /** It stops before the first string, which may be a password. */
  #excerptFrom(index: number): string {
    const tokens = this.#tokens.slice(index);
    const [first = this.#end, stop = this.#end] = [tokens[0], tokens.find(({ kind }) => kind === "string")];
    return excerpt(this.#sql.toString("utf8", first.start, stop.start).trimEnd());
  }
}

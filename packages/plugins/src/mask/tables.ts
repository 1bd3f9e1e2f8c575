/** The tables that `mask` remembers, under their names at the source. */

import type { Change, PluginContext, TableName } from "../api/index.ts";
import { foldFor } from "../names/index.ts";
import { bind } from "./bind.ts";
import { Notes } from "./notes.ts";
import type { Names, Policy } from "./policy.ts";
import { type Table, UNSEEN } from "./state.ts";

/** Tables without a mark are remembered in case they get one. The oldest are forgotten beyond this. */
const MAX_SPARE_BYTES = 2 * 1024 * 1024;

/** Below the limit of a value in a plugin's state. */
const MAX_TABLE_BYTES = 60_000;

const sizeOf = (table: Table): number => Buffer.byteLength(JSON.stringify(table));

/** A very wide table is remembered without its columns' names, or else without its columns. */
const shrink = (table: Table): Table => {
  if (sizeOf(table) <= MAX_TABLE_BYTES) return table;
  const nameless = { ...table, layout: table.layout?.map(({ type, length }) => ({ type, length })) };
  return sizeOf(nameless) <= MAX_TABLE_BYTES ? nameless : { ...table, layout: table.layout?.map(() => ({})) };
};

const nameOf = (key: string): TableName => {
  const [database = "", name = ""] = key.split("\0");
  return { database, name };
};

export class Tables {
  /** Counts the writes, so that what was worked out from a table can be kept until the next. */
  version = 0;
  readonly fold: (name: string) => string;
  readonly #notes: Notes;
  readonly #marked = new Set<string>();
  readonly #spare = new Map<string, number>();
  #spareBytes = 0;

  constructor(
    readonly context: PluginContext<Table>,
    readonly policy: Policy,
  ) {
    this.fold = foldFor(context);
    this.#notes = new Notes(policy);
    for (const [key, table] of context.state.entries()) this.#index(key, table);
    context.report(this.#notes.lines());
  }

  #key({ database, name }: TableName): string {
    return this.fold(`${database}\0${name}`);
  }

  same(a: TableName, b: TableName): boolean {
    return this.#key(a) === this.#key(b);
  }

  /** As it was stored, which may be a table that is gone. */
  stored(name: TableName): Table | undefined {
    return this.context.state.get(this.#key(name));
  }

  /** As it was stored, unless it is gone. */
  live(name: TableName): Table | undefined {
    const table = this.stored(name);
    return table?.vacated ? undefined : table;
  }

  /** With the rules applied to it. */
  get(names: Names): Table {
    return bind(this.live(names) ?? UNSEEN, names, this.policy);
  }

  /** The remembered tables that have marks. */
  marked(): TableName[] {
    return [...this.#marked].map(nameOf);
  }

  /** Whether every table of the database is remembered, because the database was created in this feed's sight. */
  knowsAll(database: string): boolean {
    return this.stored({ database, name: "" }) !== undefined;
  }

  setKnowsAll(change: Change, database: string): void {
    this.set(change, { database, name: "" }, UNSEEN);
  }

  inDatabase(database: string): TableName[] {
    const prefix = this.#key({ database, name: "" });
    return [...this.#marked, ...this.#spare.keys()].filter((key) => key.startsWith(prefix)).map(nameOf);
  }

  set(change: Change, name: TableName, given: Table | undefined): void {
    const key = this.#key(name);
    const table = given && shrink(given);
    if (JSON.stringify(table) === JSON.stringify(this.context.state.get(key))) return;
    this.#write(change, key, table);
    for (const oldest of this.#spare.keys()) {
      if (this.#spareBytes <= MAX_SPARE_BYTES) break;
      this.#write(change, oldest, undefined);
      this.#write(change, this.#key({ ...nameOf(oldest), name: "" }), undefined);
    }
    this.context.report(this.#notes.lines());
  }

  #write(change: Change, key: string, table: Table | undefined): void {
    this.context.state.set(change, key, table);
    this.version++;
    this.#index(key, table);
  }

  #index(key: string, table: Table | undefined): void {
    this.#spareBytes -= this.#spare.get(key) ?? 0;
    this.#spare.delete(key);
    this.#marked.delete(key);
    this.#notes.update(key, nameOf(key), table);
    if (!table) return;
    if (!table.vacated && (table.marks.length > 0 || table.rules.length > 0 || table.withheld)) this.#marked.add(key);
    else {
      const size = key.length + sizeOf(table);
      this.#spare.set(key, size);
      this.#spareBytes += size;
    }
  }
}

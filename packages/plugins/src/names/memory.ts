/** What `filter` and `rewrite` remember of the objects that they saw made, since later statements do not repeat it. */

import { Schema } from "effect";
import type { Change, PluginContext, TableName } from "../api/index.ts";
import { foldFor } from "./lookup.ts";

const Name = { database: Schema.String, name: Schema.String };
const Flag = Schema.optionalKey(Schema.Boolean);
const Names = Schema.Array(Schema.String);

/** What a view, trigger or routine does when a statement uses it. */
const Program = Schema.Struct({
  uses: Schema.Array(Schema.Struct({ ...Name, how: Schema.Literals(["reads", "writes", "calls"]) })),
  definer: Schema.optionalKey(Schema.String),
  ignoresErrors: Flag,
  asksDatabase: Flag,
});

export const Facts = Schema.Struct({
  /** A database or table that was seen from its creation on, so that all its triggers are known. */
  seenWhole: Flag,
  program: Schema.optionalKey(Program),
  /** Of a trigger: the name of its table, and the operation that fires it. */
  table: Schema.optionalKey(Schema.String),
  firesOn: Schema.optionalKey(Schema.String),
  triggers: Schema.optionalKey(Names),
  foreignKeys: Schema.optionalKey(
    Schema.Array(Schema.Struct({ name: Schema.String, parent: Schema.Struct(Name), cascades: Schema.Boolean })),
  ),
  /** The statement that made or filled this table, view or account was dropped, though the options would keep it. */
  leftOut: Schema.optionalKey(
    Schema.Struct({
      /** Whether the replica has the table, without its rows. */
      onReplica: Schema.Boolean,
      /** Whether its later changes are dropped without a halt. Until then the feed asks: it may have been made by hand. */
      settled: Schema.Boolean,
      temporary: Flag,
    }),
  ),
  /** The replica may still have an object of this name that the source has since dropped or renamed. */
  leftBehind: Flag,
  /** The foreign keys, and their indexes, that were left out of a table. If one had no name, the rest are `renumbered`. */
  lacks: Schema.optionalKey(Schema.Struct({ keys: Names, indexes: Names, renumbered: Schema.Boolean })),
  /** How the session that ran the latest CREATE TABLE read its statements. */
  session: Schema.optionalKey(
    Schema.Struct({ database: Schema.String, sqlMode: Schema.String, collation: Schema.optionalKey(Schema.Number) }),
  ),
});

export type Facts = typeof Facts.Type;
export type Program = typeof Program.Type;

/** Views are tables. A database has no `name`, and an account no `database`. */
type ObjectKind = "database" | "table" | "trigger" | "function" | "procedure" | "account" | "index" | "session";

export interface ObjectId extends TableName {
  readonly kind: ObjectKind;
}

/** These names are compared without case on every server. */
const CASELESS: ReadonlySet<ObjectKind> = new Set(["function", "procedure", "index"]);

const idOf = (key: string): ObjectId => {
  const [kind, database = "", name = ""] = key.split("\0");
  return { kind: kind as ObjectKind, database, name };
};

const isEmpty = (value: unknown): boolean => value === undefined || (Array.isArray(value) && value.length === 0);

export class Memory {
  readonly fold: (name: string) => string;
  /** Set once something did not fit the limits of the state, and was forgotten. */
  overflowed = false;
  /** Maps a table to the tables with a foreign key to it, and a routine to its callers. All are state keys. */
  readonly #dependents = new Map<string, Set<string>>();
  readonly #leftOut = new Set<string>();

  constructor(private readonly context: PluginContext<Facts>) {
    this.fold = foldFor(context);
    for (const [key, known] of context.state.entries()) this.#index(key, known, true);
  }

  key(kind: ObjectKind, { database, name }: TableName): string {
    const folded = CASELESS.has(kind) ? name.toLowerCase() : kind === "account" ? name : this.fold(name);
    return `${kind}\0${this.fold(database)}\0${folded}`;
  }

  get(kind: ObjectKind, name: TableName): Facts | undefined {
    return this.context.state.get(this.key(kind, name));
  }

  /** Costs nothing while no table is left out, so it can be asked for every table of every statement. */
  leftOut(table: TableName): Facts["leftOut"] {
    return this.#leftOut.size === 0 ? undefined : this.get("table", table)?.leftOut;
  }

  get tablesLeftOut(): ObjectId[] {
    return [...this.#leftOut].map(idOf);
  }

  /** The tables with a foreign key to a table, or the triggers, views and routines that call a routine. */
  dependents(kind: "table" | "function", name: TableName): ObjectId[] {
    return [...(this.#dependents.get(this.key(kind, name)) ?? [])].map(idOf);
  }

  within(database: string): ObjectId[] {
    const entries = this.context.state.entries().map(([key]) => idOf(key));
    return entries.filter((entry) => entry.database === this.fold(database));
  }

  /** Replaces all that is known of an object. */
  set(change: Change, kind: ObjectKind, name: TableName, known: Facts | undefined): void {
    const key = this.key(kind, name);
    const { state } = this.context;
    const old = state.get(key);
    const fields = Object.entries(known ?? {}).filter(([, value]) => !isEmpty(value));
    let value: Facts | undefined = fields.length > 0 ? Object.fromEntries(fields) : undefined;
    if (!old && !value) return;
    try {
      state.set(change, key, value);
    } catch (error) {
      // A source with more objects than fit must not stop its feed, but a decision must not be lost.
      if (kind === "table" && value?.leftOut) throw error;
      this.overflowed = true;
      value = undefined;
      state.set(change, key, value);
    }
    if (old) this.#index(key, old, false);
    if (value) this.#index(key, value, true);
  }

  /** Replaces the given fields; an undefined one is removed. */
  update(change: Change, kind: ObjectKind, name: TableName, fields: Facts): void {
    this.set(change, kind, name, { ...this.get(kind, name), ...fields });
  }

  #index(key: string, { foreignKeys = [], program, leftOut }: Facts, present: boolean): void {
    const toggle = (set: Set<string>): unknown => (present ? set.add(key) : set.delete(key));
    if (leftOut && idOf(key).kind === "table") toggle(this.#leftOut);
    const calls = program?.uses.filter(({ how }) => how === "calls") ?? [];
    const needed = [
      ...foreignKeys.map(({ parent }) => this.key("table", parent)),
      ...calls.map((routine) => this.key("function", routine)),
    ];
    for (const other of needed) {
      const dependents = this.#dependents.get(other) ?? new Set<string>();
      toggle(dependents);
      if (dependents.size > 0) this.#dependents.set(other, dependents);
      else this.#dependents.delete(other);
    }
  }
}

/** A cursor that also collects the objects that the statement names. */

import { ProtocolError } from "../../bytes.ts";
import type {
  ListItem,
  ObjectType,
  Operation,
  Reference,
  Role,
  Span,
  StatementContext,
  StatementDetails,
  StatementKind,
} from "../statement.ts";
import { Cursor, type Name } from "./cursor.ts";
import type { Draft, Scope, Source } from "./scope.ts";

/** How many names of objects, aliases and qualifiers one statement may hold. */
const MAX_NAMES = 200_000;

/** What reading one statement tells, besides its names. */
export interface Summary {
  readonly kind: StatementKind;
  readonly verb: string;
  readonly operations?: ReadonlyArray<Operation>;
  readonly items?: ReadonlyArray<ListItem>;
  readonly conditionAt?: number | undefined;
  /** The routine, trigger or event whose body comes next. */
  readonly bodyOf?: Reference;
}

type Gathered = {
  -readonly [Key in keyof StatementDetails]: StatementDetails[Key] extends ReadonlyArray<infer Item>
    ? Item[]
    : StatementDetails[Key];
};

const spanOf = ({ start, end }: Span): Span => ({ start, end });

export class Reader extends Cursor {
  readonly aliases = new Set<string>();
  readonly commonTables = new Set<string>();
  readonly details: Gathered = {
    temporary: false,
    ignoresErrors: false,
    databaseCalls: [],
    parts: [],
    foreignKeys: [],
    hasUnnamedCheck: false,
    renamedTo: undefined,
    selectLists: [],
    firesOn: undefined,
    definer: undefined,
    accounts: [],
    privilegesAt: undefined,
  };
  sawQuery = false;
  /** The role of the tables in a query. */
  queryRole: Role = "reads";
  /** The table being defined, in whose database the parents of its foreign keys are looked for. */
  subject: Reference | undefined;
  /** Set inside a body, where nothing is used yet and names are looked for beside its owner. */
  bodyOf: Reference | undefined;
  private readonly references = new Set<Draft>();
  /** What can only be settled once all tables are known: a select list comes before its FROM. */
  private readonly maybeCommon: Array<readonly [Scope, Draft]> = [];
  private readonly qualifiers: Array<readonly [Scope, Name[]]> = [];
  private names = 0;

  constructor(
    sql: Buffer,
    readonly context: StatementContext,
  ) {
    super(sql, context);
  }

  fold(name: string): string {
    return this.context.foldCase ? name.toLowerCase() : name;
  }

  commonTableKey(name: string): string {
    return this.context.flavour === "mysql" ? this.fold(name) : name.toLowerCase();
  }

  /** Counts one more thing that is kept in memory against the limit. */
  count(): void {
    if (++this.names > MAX_NAMES) throw new ProtocolError(`it holds more than ${MAX_NAMES} names`);
  }

  add(reference: Draft): Draft {
    this.count();
    if (this.bodyOf) {
      reference.whenRun = reference.role;
      reference.role = "mentions";
    }
    this.references.add(reference);
    return reference;
  }

  addAlias(name: Name): void {
    this.count();
    this.aliases.add(name.text);
  }

  /** Records `name` or `database.name`. */
  refer(type: ObjectType, role: Role, path: Name[], home: Reference | undefined = this.bodyOf): Draft {
    if (path.length > 2) this.fail("a name of at most two parts");
    const name = path.at(-1) as Name;
    const database = path.at(-2);
    const where = database
      ? { database: database.text, databaseAt: spanOf(database) }
      : { database: home?.database ?? this.context.database, home };
    return this.add({ type, role, name: name.text, nameAt: spanOf(name), ...where });
  }

  object(type: ObjectType, role: Role, home?: Reference): Draft {
    return this.refer(type, role, this.path(), home);
  }

  database(role: Role): Draft {
    const name = this.name();
    return this.add({ type: "database", role, database: name.text, name: "", databaseAt: spanOf(name) });
  }

  /** Records a table of a FROM clause, unless it turns out to be a common table expression. */
  source(scope: Scope, role: Role, path: Name[], alias: Name | undefined): Draft {
    const reference = this.refer("table", role, path);
    if (path.length === 1 && role !== "changes") this.maybeCommon.push([scope, reference]);
    if (alias) reference.aliased = true;
    scope.add(this.fold(alias?.text ?? reference.name), { reference, aliased: alias !== undefined });
    return reference;
  }

  markChanged(reference: Draft | undefined): void {
    if (reference) reference[this.bodyOf ? "whenRun" : "role"] = "changes";
  }

  /** Records the `table` or `database.table` before a column. */
  qualifier(scope: Scope, path: Name[]): void {
    this.count();
    this.qualifiers.push([scope, path]);
  }

  /** The sources that `table` or `database.table` can mean. */
  sources(scope: Scope, path: Name[]): ReadonlyArray<Source> {
    const found = scope.find(this.fold((path.at(-1) as Name).text));
    const database = path.at(-2)?.text;
    if (database === undefined) return found;
    return found.filter(({ reference }) => reference && this.fold(reference.database) === this.fold(database));
  }

  private settleQualifier(scope: Scope, path: Name[]): void {
    const name = path.at(-1) as Name;
    const database = path.at(-2);
    const sources = this.sources(scope, path);
    const known = { type: "table", role: "qualifies", ...(database && { databaseAt: spanOf(database) }) } as const;
    if (database && sources.length === 0) {
      this.references.add({ ...known, database: database.text, name: name.text, nameAt: spanOf(name) });
    }
    for (const { reference, aliased } of sources) {
      if (!reference || !this.references.has(reference) || (aliased && !database)) continue;
      this.count();
      const table = { ...known, database: reference.database, name: reference.name };
      this.references.add(aliased ? table : { ...table, nameAt: spanOf(name) });
    }
  }

  finish(): ReadonlyArray<Reference> {
    for (const [scope, reference] of this.maybeCommon) {
      if (scope.hasCommonTable(this.commonTableKey(reference.name))) this.references.delete(reference);
    }
    for (const [scope, path] of this.qualifiers) this.settleQualifier(scope, path);
    const references = [...this.references];
    if (references.some(({ database }) => database === "")) {
      throw new ProtocolError("it has a name without a database, and no default database");
    }
    return references;
  }
}

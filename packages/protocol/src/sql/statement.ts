/** What analysis finds in a statement: its kind, and every object that it names. */

import type { SqlSyntax } from "./syntax.ts";

/** A range of bytes in the statement. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Views and sequences are tables: they share one set of names. A routine is a procedure, function or package. */
export type ObjectType = "database" | "table" | "trigger" | "routine" | "event";

export type Role =
  /** The statement changes it, or may: an UPDATE of several tables need not say whose column it sets. */
  | "changes"
  /** What the statement writes is computed from it. */
  | "reads"
  /** It must exist: a view's table, a foreign key's parent, the original of LIKE, the object of a grant. */
  | "needs"
  /** It is named but not used yet, as in the body of a routine. */
  | "mentions"
  /** It stands before a column, and another reference tells what is done with it. */
  | "qualifies";

export interface Reference {
  readonly type: ObjectType;
  readonly role: Role;
  /** In the body of a routine, trigger or event, where all is only mentioned: the role that it has when that runs. */
  readonly whenRun?: Role;
  /** As written, or else the database that the server would assume. */
  readonly database: string;
  /** Empty for a database. */
  readonly name: string;
  /** Where each part is written, quotes included, if it is. */
  readonly databaseAt?: Span;
  readonly nameAt?: Span;
  /** The object whose database is assumed when none is written. Without one, it is the default database. */
  readonly home?: Reference;
  /** Whether the rest of the statement knows the table by an alias. */
  readonly aliased?: boolean;
}

export type StatementKind =
  /** Writes rows: INSERT, REPLACE, UPDATE, DELETE, LOAD DATA, and CREATE TABLE with a query. */
  | "data"
  /** The `SELECT db.f()` that a server logs for a function that wrote something. What it wrote cannot be seen. */
  | "call"
  /** CREATE, ALTER, DROP, RENAME or TRUNCATE of a database or of something in one. */
  | "definition"
  /** Users, roles and grants. They count as changes to `mysql.user`. */
  | "account"
  /** ANALYZE, OPTIMIZE, REPAIR, FLUSH, and what belongs to the server as a whole, such as tablespaces. */
  | "maintenance"
  /** BEGIN, COMMIT, SAVEPOINT, XA and the like, and a statement that is only a comment. */
  | "control";

/** What can happen to stored rows. `truncate` and `drop` cover partitions; `drop` is of tables and databases only. */
export type Operation = "insert" | "update" | "delete" | "truncate" | "drop";

/** One entry of a list whose entries stand alone, as in `DROP TABLE a, b` or `RENAME TABLE a TO b, c TO d`. */
export interface ListItem extends Span {
  readonly references: ReadonlyArray<Reference>;
}

/** A constraint or index of a table, where the statement gives its name. A `constraint` may be of any type. */
export interface NamedPart {
  readonly kind: "foreignKey" | "constraint" | "index";
  readonly table: Reference;
  readonly name: string;
  readonly at: Span;
  readonly dropped: boolean;
}

/** A foreign key that the statement makes. Its span starts at the end of the token before it. */
export interface ForeignKey extends Span {
  readonly table: Reference;
  readonly parent: Reference;
  /** Undefined if the server makes one up. */
  readonly name: string | undefined;
  /** The name of the index that the server makes for it, if the table has none that fits. */
  readonly index: string | undefined;
  /** Whether a change to the parent changes the table's rows, as with CASCADE or SET NULL. */
  readonly cascades: boolean;
}

/** A select list that names the columns of a table, view, derived table or common table expression. */
interface NamingList {
  readonly ofView: boolean;
  readonly entries: ReadonlyArray<Span>;
}

/** What only some statements have. An account is written `user@host`, with the host in lower case. */
export interface StatementDetails {
  /** Whether it says TEMPORARY. */
  readonly temporary: boolean;
  /** Whether it, or a statement of its body, says IGNORE, and so passes over the rows that a constraint refuses. */
  readonly ignoresErrors: boolean;
  /** Where DATABASE() or SCHEMA() is called. */
  readonly databaseCalls: ReadonlyArray<Span>;
  readonly parts: ReadonlyArray<NamedPart>;
  readonly foreignKeys: ReadonlyArray<ForeignKey>;
  readonly hasUnnamedCheck: boolean;
  /** The new name that an ALTER TABLE gives its table. */
  readonly renamedTo: Reference | undefined;
  readonly selectLists: ReadonlyArray<NamingList>;
  /** What fires the trigger that it creates. */
  readonly firesOn: Operation | undefined;
  /** The account whose rights a view, trigger, routine or event runs with. Undefined if those are its caller's. */
  readonly definer: string | undefined;
  /** Those that it creates, drops or renames. A rename gives the old name and then the new. */
  readonly accounts: ReadonlyArray<string>;
  /** The list of privileges of a GRANT. */
  readonly privilegesAt: Span | undefined;
}

export interface UnderstoodStatement extends StatementDetails {
  readonly kind: StatementKind;
  /** As in `INSERT` or `DROP TRIGGER`. */
  readonly verb: string;
  readonly operations: ReadonlyArray<Operation>;
  readonly references: ReadonlyArray<Reference>;
  readonly items: ReadonlyArray<ListItem>;
  /** The aliases of tables. */
  readonly aliases: ReadonlyArray<string>;
  /** The names of common table expressions. */
  readonly commonTables: ReadonlyArray<string>;
  /** Where `IF EXISTS` or `IF NOT EXISTS` could be added, in a CREATE DATABASE, a CREATE TABLE, or a DROP of tables or a trigger. */
  readonly conditionAt: number | undefined;
  /** Whether it calls DATABASE() or SCHEMA(). */
  readonly asksDatabase: boolean;
  /** Why the body of a routine, trigger or event was not understood. Its references are then incomplete. */
  readonly bodyProblem: string | undefined;
  /**
   * Where a server writes a statement itself, it may spell names in UTF-8 and still label it with the session's
   * character set. If that could be so here, and would give other names, this is the statement read that way.
   */
  readonly asUtf8?: UnderstoodStatement;
}

interface UnknownStatement {
  readonly kind: "unknown";
  readonly reason: string;
}

export type StatementAnalysis = UnderstoodStatement | UnknownStatement;

export interface StatementContext extends SqlSyntax {
  /** The default database; empty if there is none. */
  readonly database: string;
  /** Whether the source's lower_case_table_names is other than 0. */
  readonly foldCase?: boolean;
}

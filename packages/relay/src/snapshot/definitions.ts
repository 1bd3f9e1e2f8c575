/** Reads what a server holds: its databases, and the statement that would create each object in them. */

import { Effect } from "effect";
import type { SnapshotError } from "./errors.ts";
import type { Fields, Session } from "./session.ts";
import { identifier, literal, type ObjectName, qualified, SYSTEM_DATABASES } from "./sql-text.ts";

/** In the order in which they can be created. Triggers and events come after the rows. */
export const KINDS = [
  "database",
  "sequence",
  "table",
  "package",
  "package body",
  "function",
  "procedure",
  "view",
  "trigger",
  "event",
] as const;
export type Kind = (typeof KINDS)[number];

/** A database has an empty `name`. */
export interface ServerObject extends ObjectName {
  readonly kind: Kind;
  /** For a table. */
  readonly storage?: Storage | undefined;
  /** For a trigger. */
  readonly table?: string | undefined;
}

export interface Storage {
  readonly engine: string;
  readonly versioned: boolean;
  readonly estimatedRows: number;
}

/** The session that created a view, routine, trigger or event, which decides what its text means. */
interface CreationContext {
  readonly sqlMode: string;
  readonly characterSet: string;
  readonly collation: string;
  readonly timeZone: string;
}

export interface Definition extends ServerObject {
  readonly sql: Buffer;
  readonly context: CreationContext;
}

export const holdsRows = ({ kind }: ServerObject): boolean => kind === "table" || kind === "sequence";

const BORROWING_ENGINES = /^(MRG_MYISAM|FEDERATED|SPIDER|CONNECT|OQGRAPH|SPHINX)$/i;

/** Whether a table only shows rows that are stored elsewhere. Loading them would write them there a second time. */
export const borrowsRows = ({ storage }: ServerObject): boolean => BORROWING_ENGINES.test(storage?.engine ?? "");

export const describeObject = ({ kind, database, name }: ServerObject): string =>
  kind === "database" ? `database ${database}` : `${kind} ${database}.${name}`;

const TABLE_KINDS: Readonly<Record<string, Kind>> = {
  "BASE TABLE": "table",
  "SYSTEM VERSIONED": "table",
  SEQUENCE: "sequence",
  VIEW: "view",
};

/** The rows of one view of information_schema, each starting with a database and a name. `Sys` is a user's database. */
const list = (
  session: Session,
  view: string,
  columns: string,
  order: string = "1, 2",
): Effect.Effect<ReadonlyArray<Fields>, SnapshotError> =>
  session.query(
    `SELECT ${columns} FROM information_schema.${view} ` +
      `WHERE CAST(${columns.split(",")[0]} AS BINARY) NOT IN (${SYSTEM_DATABASES.map(literal).join(", ")}) ORDER BY ${order}`,
  );

const named = (kind: Kind, row: Fields): ServerObject => ({ kind, database: row.text(0), name: row.text(1) });

/** Everything outside the server's own databases, in the order of `KINDS`. */
export const listObjects = Effect.fnUntraced(function* (
  session: Session,
): Effect.fn.Return<ReadonlyArray<ServerObject>, SnapshotError> {
  const databases = yield* list(session, "schemata", "schema_name, ''");
  const tables = yield* list(session, "tables", "table_schema, table_name, table_type, engine, table_rows");
  const routines = yield* list(session, "routines", "routine_schema, routine_name, routine_type", "1, 2, 3");
  const triggers = yield* list(
    session,
    "triggers",
    "trigger_schema, trigger_name, event_object_table",
    "1, 3, action_order, 2",
  );
  const events = yield* list(session, "events", "event_schema, event_name");
  const objects = [
    // MariaDB shows a folder such as lost+found under this prefix.
    ...databases.map((row) => named("database", row)).filter(({ database }) => !database.startsWith("#mysql50#")),
    ...tables.flatMap((row) => {
      const kind = TABLE_KINDS[row.text(2)];
      const storage = {
        engine: row.text(3),
        versioned: row.text(2) === "SYSTEM VERSIONED",
        estimatedRows: Number(row.text(4)),
      };
      return kind === undefined ? [] : [{ ...named(kind, row), storage: kind === "view" ? undefined : storage }];
    }),
    ...routines.map((row) => named(row.text(2).toLowerCase() as Kind, row)),
    ...triggers.map((row) => ({ ...named("trigger", row), table: row.text(2) })),
    ...events.map((row) => named("event", row)),
  ];
  return objects.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
});

/** How a statement names the object. */
export const objectClause = (object: ServerObject): string =>
  `${object.kind.toUpperCase()} ${object.kind === "database" ? identifier(object.database) : qualified(object)}`;

/** The session must have no default database, so that a view's text qualifies every name. */
export const readDefinition = Effect.fnUntraced(function* (
  session: Session,
  object: ServerObject,
): Effect.fn.Return<Definition, SnapshotError> {
  const { kind } = object;
  const [row] = yield* session.query(`SHOW CREATE ${objectClause(object)}`);
  const column = kind === "trigger" ? "sql original statement" : `create ${kind}`;
  return {
    ...object,
    sql: row?.bytes(column) ?? row?.bytes(1) ?? Buffer.alloc(0),
    context: {
      sqlMode: row?.text("sql_mode") ?? "",
      characterSet: row?.text("character_set_client") || "utf8mb4",
      collation: row?.text("collation_connection") || "utf8mb4_general_ci",
      timeZone: row?.text("time_zone") || "+00:00",
    },
  };
});

/** Equal for two readings of an object unless DDL came between. A table's counter moves by itself. */
export const shapeOf = (definition: Definition): string =>
  `${objectClause(definition)} ${definition.sql.toString("latin1").replace(/^(\).*?) AUTO_INCREMENT=\d+/m, "$1")}`;

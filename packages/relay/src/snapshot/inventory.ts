/** Puts a server's definitions through a log's chain, to learn what a replica of that log should hold. */

import { EventType, eventType } from "@binrelay/protocol/binlog";
import { decodeQuery, sqlModeOf } from "@binrelay/protocol/events";
import { charsetOfCollation, encodeTableMap, type RowMetadata } from "@binrelay/protocol/rows";
import { analyzeStatement } from "@binrelay/protocol/sql";
import { Effect, Exit, Result, Scope } from "effect";
import type { Transform } from "./chain.ts";
import { borrowsRows, type Definition, describeObject, holdsRows, type ServerObject } from "./definitions.ts";
import { SnapshotError } from "./errors.ts";
import { type EventMaker, eventsIn } from "./events.ts";
import type { Session } from "./session.ts";
import { type ObjectName, qualified } from "./sql-text.ts";
import { lacksSnapshot } from "./table-guard.ts";
import { readLayout, type TableLayout } from "./table-layout.ts";

/** An object as the chain left it. */
export interface Creation {
  readonly source: Definition;
  readonly target: ServerObject;
  /** The default database for `sql`. */
  readonly database: string;
  readonly sql: Buffer;
  /** The account, as `user@host`, with whose rights it runs. */
  readonly definer: string | undefined;
}

/** A table whose rows the chain keeps, or may keep. */
export interface TableCopy {
  readonly source: Definition;
  readonly target: ObjectName;
  readonly layout: TableLayout;
  /** The body of its Table_map, as the source would log it. */
  readonly tableMap: Buffer;
}

export interface Inventory {
  /** In an order in which they can be run. */
  readonly creations: ReadonlyArray<Creation>;
  /** Those without a consistent snapshot come first: the sooner one is read, the less likely it has been written to. */
  readonly tables: ReadonlyArray<TableCopy>;
  /** One line for each object that the chain does not drop, and that cannot be carried over. */
  readonly leftOut: ReadonlyArray<string>;
}

interface InventoryOptions {
  readonly session: Session;
  /** Gives a new instance of the chain each time. */
  readonly newChain: Effect.Effect<Transform, SnapshotError, Scope.Scope>;
  readonly events: EventMaker;
  readonly collations: ReadonlyMap<string, number>;
  readonly rowMetadata: RowMetadata;
}

const mentions = (view: Definition, other: ServerObject): boolean =>
  view !== other && view.sql.includes(qualified(other));

/** Keeps the order, except that a view comes after the views that it reads. */
const inDependencyOrder = (definitions: ReadonlyArray<Definition>): ReadonlyArray<Definition> => {
  const views = definitions.filter(({ kind }) => kind === "view");
  const ordered: Array<Definition> = [];
  const seen = new Set<Definition>();
  const add = (definition: Definition): void => {
    if (seen.has(definition)) return;
    seen.add(definition);
    if (definition.kind === "view") for (const other of views) if (mentions(definition, other)) add(other);
    ordered.push(definition);
  };
  definitions.forEach(add);
  return ordered;
};

/** A chain cannot go on after it has halted, so the next transaction gets a new one. */
const restarting = Effect.fnUntraced(function* ({
  newChain,
}: InventoryOptions): Effect.fn.Return<Transform, never, Scope.Scope> {
  const parent = yield* Effect.scope;
  let open: { readonly scope: Scope.Closeable; readonly transform: Transform } | undefined;
  return Effect.fnUntraced(function* (transaction) {
    if (open === undefined) {
      const scope = yield* Scope.fork(parent);
      open = { scope, transform: yield* Scope.provide(newChain, scope) };
    }
    const { scope, transform } = open;
    return yield* Effect.tapError(transform(transaction), () => {
      open = undefined;
      return Scope.close(scope, Exit.void);
    });
  });
});

const isControl = (sql: Buffer): boolean => /^(BEGIN|COMMIT)$/.test(sql.toString("latin1", 0, 7));

const create = Effect.fnUntraced(function* (
  { events, collations }: InventoryOptions,
  transform: Transform,
  source: Definition,
): Effect.fn.Return<Creation | undefined, SnapshotError> {
  const { characterSet, collation: name } = source.context;
  const own = name.startsWith(`${characterSet}_`)
    ? name
    : [...collations.keys()].find((each) => each.startsWith(`${characterSet}_`));
  const collation = collations.get(own ?? "binary") ?? 0;
  const output = yield* transform(events.definition(source, collation));
  const query = eventsIn(output.events)
    .filter((event) => eventType(event) === EventType.Query)
    .map((event) => decodeQuery(event, events.format))
    .find(({ sql }) => !isControl(sql));
  if (query === undefined) return undefined;
  const { database, sql } = query;
  const sqlMode = sqlModeOf(query.status);
  const analysis = analyzeStatement(sql, {
    database,
    sqlMode,
    charset: charsetOfCollation(collation),
    flavour: events.format.flavour,
  });
  const understood = analysis.kind === "unknown" ? undefined : analysis;
  const created = understood?.references.find(({ role }) => role === "changes") ?? { database, name: source.name };
  const target = { kind: source.kind, database: created.database, name: created.name };
  return { source, target, database, sql, definer: understood?.definer };
});

/** `definitions` are in the order of their kinds. A halt is an error for a database or table; any other object is left out if the halt allows that. */
export const takeInventory = Effect.fnUntraced(function* (
  options: InventoryOptions,
  definitions: ReadonlyArray<Definition>,
): Effect.fn.Return<Inventory, SnapshotError, Scope.Scope> {
  const { session, newChain, events, collations, rowMetadata } = options;
  const forDefinitions = yield* restarting(options);
  // Rows get a chain of their own. One that saw CREATE TABLE would take the table for new, and forget its past.
  const forRows = yield* newChain;
  const creations: Array<Creation> = [];
  const tables: Array<TableCopy> = [];
  const leftOut: Array<string> = [];
  const absent: Array<Definition> = [];

  for (const source of inDependencyOrder(definitions)) {
    const about = (error: SnapshotError): SnapshotError =>
      new SnapshotError({ ...error, message: `${describeObject(source)}: ${error.message}` });
    const created = yield* Effect.result(create(options, forDefinitions, source));
    const creation = Result.getOrUndefined(created);
    const lacked = source.kind === "view" ? absent.find((other) => mentions(source, other)) : undefined;
    const isOrphan =
      source.kind === "trigger" &&
      absent.some(({ database, name }) => database === source.database && name === source.table);
    if (creation !== undefined && lacked === undefined && !isOrphan) creations.push(creation);
    else if (holdsRows(source) || source.kind === "view") absent.push(source);

    if (Result.isFailure(created) && (holdsRows(source) || source.kind === "database" || created.failure.isFinal))
      return yield* about(created.failure);
    if (lacked !== undefined && (creation !== undefined || Result.isFailure(created))) {
      leftOut.push(
        `${describeObject(source)} is left out: it reads ${describeObject(lacked)}, which the replica does not get`,
      );
    } else if (Result.isFailure(created)) {
      leftOut.push(`${describeObject(source)} is left out: ${created.failure.message}`);
    }

    if (!holdsRows(source) || creation === undefined) continue;
    if (borrowsRows(source)) {
      leftOut.push(
        `${describeObject(source)} is ${source.storage?.engine}, and is made without rows, as it stores none itself`,
      );
      continue;
    }
    const layout = yield* readLayout(session, source, collations);
    const tableMap = encodeTableMap(layout.map, session.flavour, rowMetadata);
    const [target] = (yield* Effect.mapError(forRows(events.insert(tableMap)), about)).tables;
    if (target !== undefined) tables.push({ source, target, layout, tableMap });
  }
  tables.sort((a, b) => Number(lacksSnapshot(b.source)) - Number(lacksSnapshot(a.source)));
  return { creations, tables, leftOut };
}, Effect.scoped);

/** A consistent view of a live server, as a replica of one log would hold it. */

import { type RowMetadata, SelectedRows } from "@binrelay/protocol/rows";
import { Effect, Result, type Scope } from "effect";
import { openChain } from "./chain.ts";
import { currentPoint, type Origin, startConsistentRead } from "./consistent-read.ts";
import {
  type Definition,
  describeObject,
  listObjects,
  readDefinition,
  type ServerObject,
  shapeOf,
} from "./definitions.ts";
import { refused, SnapshotError } from "./errors.ts";
import { EventMaker } from "./events.ts";
import { type Inventory, type TableCopy, takeInventory } from "./inventory.ts";
import type { ServedLog, SourcePoint } from "./served-log.ts";
import type { Session } from "./session.ts";
import { dotted } from "./sql-text.ts";
import { guardTables } from "./table-guard.ts";
import { readCollations } from "./table-layout.ts";

/** About how much of a table makes one transaction. */
const BATCH_BYTES = 256 << 10;

/** A server to take a snapshot of, with a second session that watches the first. */
export interface SnapshotServer extends Origin {
  readonly watcher: Session;
  readonly serverId: number;
}

interface SnapshotOptions {
  readonly server: SnapshotServer;
  readonly log: ServedLog;
  /** Whether views, routines, triggers and events are wanted. */
  readonly withPrograms: boolean;
  /** `database.table`, as at the source; empty for all. */
  readonly tables: ReadonlyArray<string>;
}

/** Some rows of one table, after the chain. */
interface RowBatch {
  /** A transaction, as the feed would hold it. */
  readonly events: Buffer;
  /** How many of the source's rows it stands for. */
  readonly rows: number;
}

export interface Snapshot extends Inventory {
  readonly point: SourcePoint;
  /** What the log must hold for a replica to go on from `point`. */
  readonly awaited: SourcePoint;
  /** A table may be read again, and then has the same rows. */
  read(
    table: TableCopy,
    take: (batch: RowBatch) => Effect.Effect<void, SnapshotError>,
  ): Effect.Effect<void, SnapshotError>;
}

/** What a snapshot will hold, found without locking anything. */
export interface Survey extends Inventory {
  readonly events: EventMaker;
  /** Fails if any of the objects has changed since. */
  readonly take: Effect.Effect<Snapshot, SnapshotError, Scope.Scope>;
}

const isWanted = ({ withPrograms, tables }: SnapshotOptions, object: ServerObject): boolean => {
  const { kind, database, table } = object;
  if (!withPrograms && kind !== "database" && kind !== "table" && kind !== "sequence") return false;
  if (tables.length === 0) return true;
  if (kind === "database") return tables.some((name) => name.startsWith(`${database}.`));
  if (kind === "trigger") return tables.includes(`${database}.${table}`);
  return (kind === "table" || kind === "sequence" || kind === "view") && tables.includes(dotted(object));
};

/** What an object gives that was dropped after it was listed, or a view that reads one. */
const GONE_CODES = [1049, 1146, 1305, 1356, 1360, 1539];

interface Definitions {
  readonly definitions: ReadonlyArray<Definition>;
  /** One line for each view that the server itself can no longer show. */
  readonly unreadable: ReadonlyArray<string>;
}

const readDefinitions = Effect.fnUntraced(function* (
  options: SnapshotOptions,
): Effect.fn.Return<Definitions, SnapshotError> {
  const { watcher } = options.server;
  const definitions: Array<Definition> = [];
  const unreadable: Array<string> = [];
  for (const object of yield* listObjects(watcher)) {
    if (!isWanted(options, object)) continue;
    const read = yield* Effect.result(readDefinition(watcher, object));
    if (Result.isSuccess(read)) definitions.push(read.success);
    else if (!GONE_CODES.includes(read.failure.code ?? 0)) return yield* read.failure;
    else if (object.kind === "view") unreadable.push(`${describeObject(object)} is left out: ${read.failure.message}`);
  }
  const unknown = options.tables.find((name) => !definitions.some((each) => dotted(each) === name));
  if (unknown !== undefined)
    return yield* refused(`${watcher.address} has no table ${unknown}; name it as at the source`);
  return { definitions, unreadable };
});

const readVariables = (session: Session): Effect.Effect<Readonly<Record<string, string>>, SnapshotError> =>
  Effect.map(
    session.query("SHOW GLOBAL VARIABLES WHERE Variable_name IN ('binlog_row_metadata', 'lower_case_table_names')"),
    (rows) => Object.fromEntries(rows.map((row) => [row.text(0), row.text(1)])),
  );

/** What a MySQL replica wrote by itself is in its GTID set, and will never be in the log. */
export const withoutOwnWrites = Effect.fnUntraced(function* (
  { watcher, isReplica }: SnapshotServer,
  point: SourcePoint,
): Effect.fn.Return<SourcePoint, SnapshotError> {
  if (!isReplica || watcher.flavour !== "mysql" || point.gtids === undefined) return point;
  const uuid = yield* watcher.value("SELECT @@server_uuid");
  return {
    ...point,
    gtids: point.gtids
      .split(",")
      .filter((part) => !part.startsWith(uuid))
      .join(","),
  };
});

const firstOnlyIn = (one: Inventory, other: Inventory): Definition | undefined => {
  const shapes = new Set(other.creations.map(({ source }) => shapeOf(source)));
  return one.creations.find(({ source }) => !shapes.has(shapeOf(source)))?.source;
};

export const survey = Effect.fnUntraced(function* (options: SnapshotOptions): Effect.fn.Return<Survey, SnapshotError> {
  const { server, log } = options;
  const { session, watcher } = server;
  const events = new EventMaker(session.version, server.serverId);
  const collations = yield* readCollations(watcher);
  const variables = log.sourceVariables ?? (yield* readVariables(watcher));
  const rowMetadata = (variables.binlog_row_metadata ?? "NO_LOG") as RowMetadata;
  const newChain = Effect.flatMap(log.chain, (chain) =>
    openChain(chain, events.format, Number(variables.lower_case_table_names ?? 0)),
  );
  const inventoryOf = Effect.fnUntraced(function* (found: Definitions): Effect.fn.Return<Inventory, SnapshotError> {
    const inventory = yield* takeInventory(
      { session: watcher, newChain, events, collations, rowMetadata },
      found.definitions,
    );
    return { ...inventory, leftOut: [...found.unreadable, ...inventory.leftOut] };
  });
  const present = yield* readDefinitions(options);
  // A plugin may object to a definition only because the feed has yet to read it.
  const afterCatchingUp = currentPoint(server).pipe(
    Effect.flatMap((point) => withoutOwnWrites(server, point)),
    Effect.flatMap(log.reach),
    Effect.andThen(inventoryOf(present)),
  );
  const expected = yield* Effect.catch(inventoryOf(present), (error) =>
    error.isFinal ? afterCatchingUp : Effect.fail(error),
  );

  const take = Effect.gen(function* () {
    const guard = yield* guardTables(
      session,
      watcher,
      expected.tables.map(({ source }) => source),
    );
    const point = yield* startConsistentRead(server, watcher);
    const found = yield* readDefinitions(options);
    // What the plugins remember, such as a masked table's new name, must include all up to the point.
    const awaited = yield* withoutOwnWrites(server, point);
    yield* log.reach(awaited);
    const inventory = yield* inventoryOf(found);
    const different = firstOnlyIn(expected, inventory) ?? firstOnlyIn(inventory, expected);
    if (different !== undefined) {
      const message = `${describeObject(different)} was created, altered or dropped during the snapshot; run this again`;
      return yield* new SnapshotError({ reason: "changed", message });
    }
    const transform = yield* newChain;

    const read: Snapshot["read"] = (table, takeBatch) => {
      const selected = new SelectedRows(table.layout.map, session.flavour === "mysql" ? 2 : 1);
      const ready: Array<RowBatch> = [];
      const cut = (): void => {
        const rows = selected.count;
        if (rows > 0) ready.push({ rows, events: events.insert(table.tableMap, selected.take()) });
      };
      const add = (bytes: Buffer, from: number, to: number): void => {
        selected.add(bytes, from, to);
        if (selected.bytes >= BATCH_BYTES) cut();
      };
      const pass = ({ events: transaction, rows }: RowBatch): Effect.Effect<void, SnapshotError> =>
        transform(transaction).pipe(
          Effect.mapError(
            (error) => new SnapshotError({ ...error, message: `table ${dotted(table.source)}: ${error.message}` }),
          ),
          Effect.flatMap((output) => takeBatch({ events: output.events, rows })),
        );
      const drain = Effect.suspend(() => Effect.forEach(ready.splice(0), pass, { discard: true }));
      const readAll = session.scan(table.layout.select, add, drain).pipe(Effect.map(cut), Effect.andThen(drain));
      return guard.reading(table.source, readAll);
    };
    return { ...inventory, point, awaited, read };
  });

  return { ...expected, events, take };
});

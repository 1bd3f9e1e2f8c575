/** Checks a replica against its source, by putting the source's rows through the chain that the replica reads. */

import { eventBody, eventType } from "@binrelay/protocol/binlog";
import { type Column, decodeRowsEvent, readRows, rowOperationOf, SelectedRows } from "@binrelay/protocol/rows";
import { Effect, type Scope } from "effect";
import { startReading } from "./consistent-read.ts";
import { type Definition, listObjects, readDefinition } from "./definitions.ts";
import { refused, type SnapshotError } from "./errors.ts";
import { eventsIn } from "./events.ts";
import type { TableCopy } from "./inventory.ts";
import { estimatedRows } from "./load.ts";
import { type OriginOptions, openOrigin, serverIdOf } from "./origin.ts";
import { missingPrivileges, toCompare } from "./privileges.ts";
import type { Reporter } from "./progress.ts";
import { goalFor, readReplication, resumeReplica, runUntil, stopReplica } from "./replica.ts";
import { type Difference, RowDigest, type Side } from "./row-digest.ts";
import type { ServedLog } from "./served-log.ts";
import { type Endpoint, openSession, type Session } from "./session.ts";
import { type Snapshot, type Survey, survey } from "./snapshot.ts";
import { dotted, qualified } from "./sql-text.ts";
import { guardTables, type TableGuard } from "./table-guard.ts";
import { readCollations, readLayout, type TableLayout } from "./table-layout.ts";

interface CompareOptions extends Omit<OriginOptions, "withPrograms"> {
  readonly log: ServedLog;
  readonly to: Endpoint;
  /** `database.table`, as at the source; empty for all. */
  readonly tables: ReadonlyArray<string>;
  readonly reporter: Reporter;
}

/** `table` is the name on the replica. */
export type TableVerdict = { readonly table: string } & (
  | { readonly state: "equal"; readonly rows: number }
  | { readonly state: "unlike"; readonly reason: string }
  | {
      readonly state: "different";
      readonly expectedRows: number;
      readonly rows: number;
      readonly named: ReadonlyArray<Difference>;
      readonly areAll: boolean;
    }
);

const BATCH_BYTES = 256 << 10;

/** Both servers, each inside a read of the same point. */
interface Pair {
  readonly snapshot: Snapshot;
  readonly replica: Session;
  readonly guard: TableGuard;
  readonly onRows: (table: string, rows: number) => Effect.Effect<void>;
}

/** Rows hold the members of an ENUM or SET by number, so those are part of the type. */
const typeOf = ({ name, type, length, scale, compressed, unsigned, charset, labels }: Column): string =>
  JSON.stringify([name?.toLowerCase(), type, length, scale, compressed, unsigned, charset, labels]);

/** How the replica's columns differ from the source's, if they do. */
const unlike = ({ layout }: TableCopy, actual: TableLayout): string | undefined => {
  const [wanted, found] = [layout.map.columns, actual.map.columns];
  if (wanted.length !== found.length) return `it has ${found.length} columns, and the source's has ${wanted.length}`;
  const changed = wanted.find((column, index) => typeOf(column) !== typeOf(found[index] as Column));
  return changed && `its column ${changed.index + 1}, ${changed.name}, has another name or type than at the source`;
};

/** Gives the number of rows. */
const addRows = (digest: RowDigest, { map }: TableLayout, type: number, body: Buffer, side: Side): number => {
  let count = 0;
  for (const { after } of readRows(decodeRowsEvent(type, body), map)) {
    if (after === undefined) continue;
    digest.add(after, side);
    count++;
  }
  return count;
};

const addExpected = Effect.fnUntraced(function* (
  pair: Pair,
  copies: ReadonlyArray<TableCopy>,
  layout: TableLayout,
  digest: RowDigest,
): Effect.fn.Return<number, SnapshotError> {
  let count = 0;
  for (const copy of copies) {
    yield* pair.snapshot.read(copy, ({ events, rows }) => {
      for (const event of eventsIn(events)) {
        if (rowOperationOf(eventType(event)))
          count += addRows(digest, layout, eventType(event), eventBody(event, 0, false), 1);
      }
      return pair.onRows(dotted(copy.target), rows);
    });
  }
  return count;
});

const addActual = Effect.fnUntraced(function* (
  { replica, guard }: Pair,
  table: Definition,
  layout: TableLayout,
  digest: RowDigest,
): Effect.fn.Return<number, SnapshotError> {
  const selected = new SelectedRows(layout.map, 1);
  let count = 0;
  const drain = (): void => {
    const { type, body } = selected.take();
    count += addRows(digest, layout, type, body, -1);
  };
  const add = (bytes: Buffer, from: number, to: number): void => {
    selected.add(bytes, from, to);
    if (selected.bytes >= BATCH_BYTES) drain();
  };
  yield* guard.reading(table, Effect.map(replica.scan(layout.select, add, Effect.void), drain));
  return count;
});

const compareTable = Effect.fnUntraced(function* (
  pair: Pair,
  copies: ReadonlyArray<TableCopy>,
  table: Definition,
  layout: TableLayout,
): Effect.fn.Return<TableVerdict, SnapshotError> {
  const name = dotted(table);
  const reason = copies.map((copy) => unlike(copy, layout)).find(Boolean);
  if (reason !== undefined) return { table: name, state: "unlike", reason };
  const digest = new RowDigest(layout);
  const addBoth = Effect.all([addExpected(pair, copies, layout, digest), addActual(pair, table, layout, digest)], {
    concurrency: 2,
  });
  const [expectedRows, rows] = yield* addBoth;
  if (!digest.differs()) return { table: name, state: "equal", rows };
  yield* addBoth;
  return { table: name, state: "different", expectedRows, rows, ...digest.differences() };
});

/** Sequences are left out: they are not transactional, so no two servers can be read at one point of them. */
const byTarget = ({ tables }: Pick<Survey, "tables">): ReadonlyMap<string, ReadonlyArray<TableCopy>> => {
  const groups = new Map<string, Array<TableCopy>>();
  for (const copy of tables.filter(({ source }) => source.kind === "table")) {
    groups.set(qualified(copy.target), [...(groups.get(qualified(copy.target)) ?? []), copy]);
  }
  return groups;
};

interface ReplicaRead {
  readonly guard: TableGuard;
  /** Those of the wanted tables that the replica has, by qualified name. */
  readonly present: ReadonlyMap<string, readonly [Definition, TableLayout]>;
}

/** The replica must be stopped. */
const startReplicaRead = Effect.fnUntraced(function* (
  replica: Session,
  watcher: Session,
  wanted: ReadonlyMap<string, unknown>,
): Effect.fn.Return<ReplicaRead, SnapshotError> {
  const objects = (yield* listObjects(watcher)).filter(
    (object) => object.kind === "table" && wanted.has(qualified(object)),
  );
  const collations = yield* readCollations(watcher);
  const present = new Map<string, readonly [Definition, TableLayout]>();
  for (const object of objects) {
    present.set(qualified(object), [
      yield* readDefinition(watcher, object),
      yield* readLayout(watcher, object, collations),
    ]);
  }
  const guard = yield* guardTables(replica, watcher, objects);
  yield* startReading(replica);
  return { guard, present };
});

/** Tells `report` of each table as it is done. The replica is stopped only until both reads have begun. */
export const compare = Effect.fnUntraced(function* (
  options: CompareOptions,
  report: (verdict: TableVerdict) => Effect.Effect<void>,
): Effect.fn.Return<void, SnapshotError, Scope.Scope> {
  const { to, reporter } = options;
  const replica = yield* openSession(to);
  const watcher = yield* replica.another;
  const server = yield* openOrigin(
    { ...options, withPrograms: false },
    yield* missingPrivileges(watcher, toCompare(watcher)),
  );
  const replication = yield* readReplication(watcher);
  if (replication === undefined || (yield* serverIdOf(watcher)) === server.serverId) {
    return yield* refused(`${watcher.address} is not a replica, or is the server that --from names`);
  }
  const surveyed = yield* survey({ ...options, server, withPrograms: false });
  const dropped = options.tables.find((name) => !surveyed.tables.some(({ source }) => dotted(source) === name));
  if (dropped !== undefined) return yield* refused(`the feed does not keep ${dropped}`);

  const meet = Effect.gen(function* () {
    yield* stopReplica(watcher);
    const snapshot = yield* surveyed.take;
    yield* runUntil(watcher, yield* goalFor(options.log, replication, snapshot.awaited));
    return { snapshot, ...(yield* startReplicaRead(replica, watcher, byTarget(snapshot))) };
  });
  // On a session of its own, as an interruption may leave the others in the middle of a statement.
  const letGo = Effect.flatMap(replica.another, (session) => resumeReplica(session, replication)).pipe(
    Effect.scoped,
    Effect.catch((error) => reporter.warn(`the replica is left stopped: ${error.message}`)),
  );
  const { snapshot, guard, present } = yield* Effect.ensuring(meet, letGo);

  const expected = estimatedRows(snapshot);
  let done = 0;
  const onRows = (table: string, rows: number): Effect.Effect<void> => {
    done += rows;
    return reporter.rows(table, done, expected);
  };
  for (const [key, copies] of byTarget(snapshot)) {
    const found = present.get(key);
    const table = dotted((copies[0] as TableCopy).target);
    yield* report(
      found
        ? yield* compareTable({ snapshot, replica, guard, onRows }, copies, ...found)
        : { table, state: "unlike", reason: "the replica does not have it" },
    );
  }
}, Effect.scoped);

/** The server that is seeded: what would stand in the way there, and the creation of objects on it. */

import { Effect } from "effect";
import { describeObject, listObjects, type ServerObject } from "./definitions.ts";
import { SnapshotError } from "./errors.ts";
import type { Creation, Inventory } from "./inventory.ts";
import type { Reporter } from "./progress.ts";
import { readReplication } from "./replica.ts";
import type { Session } from "./session.ts";
import { identifier, qualified, SYSTEM_DATABASES } from "./sql-text.ts";
import { creation, type RelayLogin } from "./statements.ts";
import { readUnfinished } from "./unfinished-load.ts";

const MAX_NAMED = 10;

const foldsCaseOn = (server: Session): Effect.Effect<boolean, SnapshotError> =>
  Effect.map(server.value("SELECT @@lower_case_table_names"), (setting) => setting !== "0");

/** Tables, views and sequences share one set of names. */
const keyOf = (object: ServerObject, foldsCase: boolean): string => {
  const key = `${object.kind === "view" || object.kind === "sequence" ? "table" : object.kind} ${qualified(object)}`;
  return foldsCase ? key.toLowerCase() : key;
};

/** One line if the target has any of the objects already, unless an interrupted run left them. */
export const conflicts = Effect.fnUntraced(function* (
  target: Session,
  { creations }: Inventory,
): Effect.fn.Return<ReadonlyArray<string>, SnapshotError> {
  const foldsCase = yield* foldsCaseOn(target);
  const present = new Set((yield* listObjects(target)).map((object) => keyOf(object, foldsCase)));
  for (const object of yield* readUnfinished(target)) present.delete(keyOf(object, foldsCase));
  const taken = creations
    .map((each) => each.target)
    .filter((object) => object.kind !== "database" && present.has(keyOf(object, foldsCase)));
  if (taken.length === 0) return [];
  const more = taken.length > MAX_NAMED ? ` and ${taken.length - MAX_NAMED} more` : "";
  return [
    `${target.address} already has ${taken.slice(0, MAX_NAMED).map(describeObject).join(", ")}${more}; nothing is overwritten`,
  ];
});

/** What keeps a server from becoming a new replica of the relay. */
export const obstaclesToFollowing = Effect.fnUntraced(function* (
  target: Session,
  origin: Session,
  relay: RelayLogin,
): Effect.fn.Return<ReadonlyArray<string>, SnapshotError> {
  const obstacles: Array<string> = [];
  const replication = yield* readReplication(target);
  const followsRelay = replication?.source.port === relay.port && replication.source.user === relay.user;
  if (replication !== undefined && (replication.receiving || replication.applying || !followsRelay)) {
    obstacles.push(
      `${target.address} is a replica already; add tables to it with --table, or else stop and reset its replication first`,
    );
  }
  if (target.flavour === "mariadb") return obstacles;
  const [theirs, ours] = [
    yield* origin.value("SELECT @@GLOBAL.gtid_mode"),
    yield* target.value("SELECT @@GLOBAL.gtid_mode"),
  ];
  if ((theirs === "ON" && ours === "OFF") || (theirs !== "ON" && ours === "ON")) {
    obstacles.push(`${target.address} has gtid_mode ${ours}, and cannot follow a source that has ${theirs}`);
  }
  const readers = yield* target.value(
    "SELECT COUNT(*) FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'",
  );
  if (readers !== "0")
    obstacles.push(`${target.address} has replicas of its own, which would not get the load; seed them after it`);
  return obstacles;
});

/** One line for each account that is the definer of something and that the target lacks. */
export const missingDefiners = Effect.fnUntraced(function* (
  target: Session,
  { creations }: Inventory,
): Effect.fn.Return<ReadonlyArray<string>, SnapshotError> {
  const accounts = new Set(
    (yield* target.query("SELECT user, host FROM mysql.user")).map(
      (row) => `${row.text(0)}@${row.text(1).toLowerCase()}`,
    ),
  );
  return creations
    .filter(({ definer }) => definer !== undefined && !accounts.has(definer) && !accounts.has(`${definer}@`))
    .map(
      ({ target: object, definer }) =>
        `${describeObject(object)} cannot be used on ${target.address} until its definer, ${definer}, is created there`,
    );
});

/** A database that is there already is kept, unless it is empty: then it is made anew, to get the source's character set. */
export const objectCreator = Effect.fnUntraced(function* (
  target: Session,
  reporter: Reporter,
): Effect.fn.Return<(object: Creation) => Effect.Effect<void, SnapshotError>, SnapshotError> {
  const foldsCase = yield* foldsCaseOn(target);
  const databaseKey = ({ database }: ServerObject): string =>
    keyOf({ kind: "database", database, name: "" }, foldsCase);
  const inUse = new Set((yield* listObjects(target)).filter(({ kind }) => kind !== "database").map(databaseKey));
  return Effect.fnUntraced(function* (object: Creation): Effect.fn.Return<void, SnapshotError> {
    const { kind, database } = object.target;
    if (kind === "database") {
      const isSystem = SYSTEM_DATABASES.includes(
        foldsCase || /_schema$/i.test(database) ? database.toLowerCase() : database,
      );
      if (isSystem || inUse.has(databaseKey(object.target))) return;
      yield* target.query(`DROP DATABASE IF EXISTS ${identifier(database)}`);
    }
    const { before, create, after } = creation(target, object);
    yield* Effect.forEach([...before, create], target.query, { discard: true }).pipe(
      Effect.catch((error) => {
        const message = `cannot create ${describeObject(object.target)}: ${error.message}`;
        // A view holds no data, and the source may well have one that no longer works.
        return kind === "view" && error.code !== undefined
          ? reporter.warn(message)
          : Effect.fail(new SnapshotError({ ...error, message }));
      }),
    );
    yield* target.query(after);
  });
});

/** From an empty server to a running replica of one log; or to a script that does the same; or one more table. */

import { Effect, Exit, type Scope } from "effect";
import { currentPoint } from "./consistent-read.ts";
import { refused, type SnapshotError } from "./errors.ts";
import type { Inventory } from "./inventory.ts";
import { distinctCreations, load } from "./load.ts";
import { openLoader, openLoaders } from "./loaders.ts";
import { type OriginOptions, openOrigin, serverIdOf } from "./origin.ts";
import { missingPrivileges, toLoad } from "./privileges.ts";
import type { Reporter } from "./progress.ts";
import {
  awaitConnection,
  awaitGoal,
  type Goal,
  goalFor,
  readReplication,
  resumeReplica,
  runUntil,
  stopReplica,
} from "./replica.ts";
import { openScript } from "./script.ts";
import type { ServedLog } from "./served-log.ts";
import { type Endpoint, openSession, type Session, spell } from "./session.ts";
import { type Snapshot, type SnapshotServer, type Survey, survey, withoutOwnWrites } from "./snapshot.ts";
import { dotted, literal, type ObjectName, qualified } from "./sql-text.ts";
import { pointing, type RelayLogin } from "./statements.ts";
import { lacksSnapshot } from "./table-guard.ts";
import { conflicts, missingDefiners, objectCreator, obstaclesToFollowing } from "./target.ts";
import { dropUnfinished, markFinished, noteUnfinished } from "./unfinished-load.ts";

interface SeedOptions extends Omit<OriginOptions, "withPrograms"> {
  readonly log: ServedLog;
  readonly relay: RelayLogin;
  /** `database.table`, as at the source; empty for all. */
  readonly tables: ReadonlyArray<string>;
  /** How many sessions load rows at once. */
  readonly parallel: number;
  readonly reporter: Reporter;
}

export interface Seeded {
  readonly tables: number;
  readonly rows: number;
}

/** A seed that is under way. */
interface Run {
  readonly options: SeedOptions;
  readonly server: SnapshotServer;
  readonly surveyed: Survey;
  /** Its writes stay out of the target's binlog. */
  readonly target: Session;
}

const caveats = ({ tables, leftOut }: Inventory): ReadonlyArray<string> => [
  ...leftOut,
  ...tables
    .filter(({ source }) => lacksSnapshot(source))
    .map(
      ({ source }) =>
        `table ${dotted(source)} is ${source.storage?.engine}, which has no consistent snapshot; the seed fails if it is written to before it is copied`,
    ),
  ...tables
    .filter(({ layout: { map } }) => !map.primaryKey?.length && map.columns.some(({ type }) => type === "json"))
    .map(
      ({ source }) =>
        `table ${dotted(source)} has JSON and no primary key; a date or binary value inside a document arrives as a string, and a replica may then not find its row`,
    ),
  ...tables.flatMap(({ source, layout }) =>
    layout.map.columns
      .filter(
        ({ charset = "", labels }) =>
          /^utf(8mb4|16|32)/.test(charset) && labels?.some((label) => String(label).includes("?")),
      )
      .map(
        ({ name }) =>
          `column ${name} of ${dotted(source)} has a member with "?", which is also how the server shows an emoji there; if it is one, correct the member on the replica`,
      ),
  ),
  ...tables
    .filter(({ layout }) => layout.losesHistory)
    .map(({ source }) => `table ${dotted(source)} is versioned by transaction id, so only its current rows are copied`),
];

const surveyFor = Effect.fnUntraced(function* (
  options: SeedOptions,
  server: SnapshotServer,
): Effect.fn.Return<Survey, SnapshotError> {
  const surveyed = yield* survey({ ...options, server, withPrograms: true });
  const dropped = options.tables.find((name) => !surveyed.creations.some(({ source }) => dotted(source) === name));
  if (dropped !== undefined)
    return yield* refused(
      [`the feed does not keep ${dropped}; widen its filter, and reload the relay`, ...surveyed.leftOut].join("\n"),
    );
  yield* Effect.forEach(caveats(surveyed), options.reporter.warn);
  return surveyed;
});

/** A replica goes by GTID wherever the source has them. */
const startOf = (log: ServedLog, { point }: Snapshot): Effect.Effect<Goal, SnapshotError> =>
  goalFor(log, { byGtid: point.gtids !== undefined }, point);

export const seedScript = Effect.fnUntraced(function* (
  options: SeedOptions,
  path: string,
): Effect.fn.Return<Seeded, SnapshotError, Scope.Scope> {
  if (options.tables.length > 0) return yield* refused("--table has to steer a running replica, so it needs --to");
  const server = yield* openOrigin({ ...options, withPrograms: true }, []);
  const surveyed = yield* surveyFor(options, server);
  const script = yield* openScript(path, server.session, surveyed.events);
  const snapshot = yield* surveyed.take;
  const rows = yield* load(snapshot, script, options.reporter);
  yield* script.finish([
    ...pointing(server.session, options.relay, yield* startOf(options.log, snapshot)),
    spell(server.session, "START SLAVE"),
  ]);
  return { tables: snapshot.tables.length, rows };
}, Effect.scoped);

const loadInto = Effect.fnUntraced(function* (
  { options, surveyed, target }: Run,
  snapshot: Snapshot,
): Effect.fn.Return<Seeded, SnapshotError, Scope.Scope> {
  yield* dropUnfinished(target);
  yield* noteUnfinished(
    target,
    distinctCreations(snapshot.creations).map((each) => each.target),
  );
  const create = yield* objectCreator(target, options.reporter);
  const loaders = yield* openLoaders(target, surveyed.events, options.parallel);
  return { tables: snapshot.tables.length, rows: yield* load(snapshot, { create, ...loaders }, options.reporter) };
}, Effect.scoped);

/** The replica gets its source only once all its data is there, so an interrupted run leaves nothing that could start. */
const seedEmpty = Effect.fnUntraced(function* (run: Run): Effect.fn.Return<Seeded, SnapshotError, Scope.Scope> {
  const { options, surveyed, target } = run;
  const snapshot = yield* surveyed.take;
  const start = yield* startOf(options.log, snapshot);
  if (target.flavour === "mysql" && "gtids" in start) {
    const own = `CONCAT(${literal(start.gtids)}, ',', @@server_uuid, ':1-9223372036854775806')`;
    const foreign = yield* target.value(`SELECT GTID_SUBTRACT(@@GLOBAL.gtid_executed, ${own})`);
    if (foreign !== "")
      return yield* refused(
        `${target.address} has GTIDs that the snapshot lacks, and would skip them: ${foreign}; reset its binary logs`,
      );
  }
  yield* target.query(spell(target, "RESET SLAVE ALL"));
  const seeded = yield* loadInto(run, snapshot);
  const finish = Effect.all([
    Effect.forEach(pointing(target, options.relay, start), target.query),
    markFinished(target),
    target.query(spell(target, "START SLAVE")),
  ]);
  yield* Effect.uninterruptible(finish);
  return seeded;
}, Effect.scoped);

const ignoreTables = (target: Session, names: ReadonlyArray<string>): Effect.Effect<unknown, SnapshotError> => {
  if (target.flavour === "mariadb")
    return target.query(`SET GLOBAL replicate_ignore_table = ${literal(names.join(","))}`);
  const split = (name: string): ObjectName => ({
    database: name.slice(0, name.indexOf(".")),
    name: name.slice(name.indexOf(".") + 1),
  });
  return target.query(
    `CHANGE REPLICATION FILTER REPLICATE_IGNORE_TABLE = (${names.map(split).map(qualified).join(", ")})`,
  );
};

/**
 * The feed has passed the new tables' changes since its filter was widened, and the snapshot holds those too. So the
 * replica ignores them up to the snapshot's point, and waits there while the tables are loaded.
 */
const addTables = Effect.fnUntraced(function* (run: Run): Effect.fn.Return<Seeded, SnapshotError, Scope.Scope> {
  const { surveyed, target } = run;
  const replication = yield* readReplication(target);
  if (replication === undefined)
    return yield* refused(`${target.address} is not a replica; leave out --table to seed it`);
  const added = surveyed.creations
    .filter(({ target: { kind } }) => kind !== "database" && kind !== "trigger")
    .map((each) => dotted(each.target));
  const usual = replication.ignoredTables.filter((name) => !added.includes(name));

  // On a session of its own, as an interruption may leave `target` in the middle of a statement.
  yield* Effect.addFinalizer((exit) =>
    Effect.gen(function* () {
      const session = yield* openLoader(target, surveyed.events);
      yield* stopReplica(session);
      yield* ignoreTables(session, usual);
      yield* Exit.isSuccess(exit) ? markFinished(session) : dropUnfinished(session);
      yield* resumeReplica(session, Exit.isSuccess(exit) ? { receiving: true, applying: true } : replication);
    }).pipe(
      Effect.scoped,
      Effect.catch((error) => run.options.reporter.warn(`the replica is left stopped: ${error.message}`)),
    ),
  );
  yield* stopReplica(target);
  const snapshot = yield* surveyed.take;
  yield* ignoreTables(target, [...usual, ...added]);
  yield* runUntil(target, yield* goalFor(run.options.log, replication, snapshot.awaited));
  // The filter would hold for the load as well.
  yield* ignoreTables(target, usual);
  return yield* loadInto(run, snapshot);
}, Effect.scoped);

const awaitInStep = Effect.fnUntraced(function* ({
  options,
  server,
  target,
}: Run): Effect.fn.Return<void, SnapshotError> {
  yield* server.session.query("ROLLBACK");
  yield* options.reporter.step("Loaded. Waiting for the replica to catch up");
  yield* awaitConnection(target);
  const point = yield* withoutOwnWrites(server, yield* currentPoint(server));
  yield* options.log.reach(point);
  const replication = yield* readReplication(target);
  yield* awaitGoal(target, yield* goalFor(options.log, { byGtid: replication?.byGtid === true }, point));
});

export const seedServer = Effect.fnUntraced(function* (
  options: SeedOptions,
  endpoint: Endpoint,
): Effect.fn.Return<Seeded, SnapshotError, Scope.Scope> {
  const probe = yield* openSession(endpoint);
  const server = yield* openOrigin({ ...options, withPrograms: true }, yield* missingPrivileges(probe, toLoad(probe)));
  const serverId = yield* serverIdOf(probe);
  if (serverId === server.serverId || serverId === server.sourceId) {
    return yield* refused(
      `${probe.address} has server id ${serverId}, so it is the server that is read, the source, or a clone of one; nothing is written there`,
    );
  }
  if (probe.flavour !== server.session.flavour) {
    return yield* refused(
      `${probe.address} is ${probe.version} and the source is ${server.session.version}; both must be MariaDB, or both MySQL`,
    );
  }
  if ((yield* probe.value("SELECT GET_LOCK('binrelay seed', 5)")) !== "1")
    return yield* refused(`another seed is loading ${probe.address}`);

  const surveyed = yield* surveyFor(options, server);
  yield* Effect.forEach(yield* missingDefiners(probe, surveyed), options.reporter.warn);
  const isNew = options.tables.length === 0;
  const obstacles = [
    ...(yield* conflicts(probe, surveyed)),
    ...(isNew ? yield* obstaclesToFollowing(probe, server.watcher, options.relay) : []),
  ];
  if (obstacles.length > 0) return yield* refused(obstacles.join("\n"));

  const run = { options, server, surveyed, target: yield* openLoader(probe, surveyed.events) };
  const seeded = yield* (isNew ? seedEmpty : addTables)(run);
  yield* awaitInStep(run);
  return seeded;
}, Effect.scoped);

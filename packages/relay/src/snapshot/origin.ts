/** Finds and opens the server that a snapshot is read from. */

import { Effect, Result, Schedule, type Scope } from "effect";
import { refused, type SnapshotError } from "./errors.ts";
import { missingPrivileges, toRead } from "./privileges.ts";
import { type Replication, readReplication } from "./replica.ts";
import { type Endpoint, openSession, type Session } from "./session.ts";
import type { SnapshotServer } from "./snapshot.ts";

export interface OriginOptions {
  /** The relay's sources. */
  readonly sources: ReadonlyArray<Endpoint>;
  /** The id of the one that it follows, if that is known. */
  readonly sourceId: number | undefined;
  readonly from: Endpoint | undefined;
  /** The names of the relay's feeds. A replica of one is no copy of the source. */
  readonly feeds: ReadonlyArray<string>;
  readonly withPrograms: boolean;
}

export const serverIdOf = (session: Session): Effect.Effect<number, SnapshotError> =>
  Effect.map(session.value("SELECT @@server_id"), Number);

/** The relay's source: the one that it follows, or else the only one that is writable. */
const findSource = Effect.fnUntraced(function* ({
  sources,
  sourceId,
}: OriginOptions): Effect.fn.Return<Pick<Session, "another"> & { readonly serverId: number }, SnapshotError> {
  const look = Effect.fnUntraced(
    function* (endpoint: Endpoint) {
      const session = yield* openSession(endpoint);
      return {
        another: session.another,
        serverId: yield* serverIdOf(session),
        writable: (yield* session.value("SELECT @@read_only")) === "0",
      };
    },
    Effect.scoped,
    Effect.result,
  );
  const results = yield* Effect.forEach(sources, look, { concurrency: "unbounded" });
  const [only] = results;
  if (only !== undefined && results.length === 1) return yield* Effect.fromResult(only);
  const reachable = results.flatMap((result) => (Result.isSuccess(result) ? [result.success] : []));
  const [chosen, rival] = reachable.filter(({ serverId, writable }) =>
    sourceId === undefined ? writable : serverId === sourceId,
  );
  if (chosen !== undefined && (rival === undefined || sourceId !== undefined)) return chosen;
  return yield* refused("it is not clear which of the relay's sources to read; name one with --from");
});

const CONNECTING = { every: "100 millis", times: 200 } as const;

const checkIsCopy = Effect.fnUntraced(function* (
  session: Session,
  sourceId: number,
  feeds: ReadonlyArray<string>,
): Effect.fn.Return<void, SnapshotError> {
  // A replica by GTID names no file until it has connected, and only the file's name tells a feed.
  const isUnknown = (state: Replication | undefined): boolean => feeds.length > 0 && state?.applied.file === "";
  const replication = yield* Effect.repeat(readReplication(session), {
    while: (state) => isUnknown(state) && state?.receiving === true && state.applying,
    times: CONNECTING.times,
    schedule: Schedule.passthrough(Schedule.spaced(CONNECTING.every)),
  });
  if (isUnknown(replication)) {
    return yield* refused(
      `${session.address} has not reached its source, so it is not known whether it follows a feed; start its replication, or name another --from`,
    );
  }
  if (replication === undefined) {
    return yield* refused(`${session.address} is neither the relay's source, server id ${sourceId}, nor a replica`);
  }
  if (replication.isFiltered || feeds.includes(replication.applied.file.replace(/\.\d+$/, ""))) {
    return yield* refused(
      `${session.address} follows a feed or has replication filters, so it is no full copy of the source; name another --from`,
    );
  }
});

/** Fails with the GRANT to run if the account lacks privileges. `alsoMissing` joins that error, so that one run names all. */
export const openOrigin = Effect.fnUntraced(function* (
  options: OriginOptions,
  alsoMissing: ReadonlyArray<string>,
): Effect.fn.Return<SnapshotServer & { readonly sourceId: number }, SnapshotError, Scope.Scope> {
  const session = yield* options.from ? openSession(options.from) : (yield* findSource(options)).another;
  if ((yield* session.value("SELECT @@version_comment")) === "binrelay") {
    return yield* refused(`${session.address} is a relay, and has no tables; name a real server with --from`);
  }
  const serverId = yield* serverIdOf(session);
  const sourceId = options.from === undefined ? serverId : (options.sourceId ?? (yield* findSource(options)).serverId);
  const isReplica = serverId !== sourceId;
  const missing = [
    ...(yield* missingPrivileges(session, toRead(session, { definitions: options.withPrograms, isReplica }))),
    ...alsoMissing,
  ];
  if (missing.length > 0) return yield* refused(missing.join("\n"));
  if (isReplica) yield* checkIsCopy(session, sourceId, options.feeds);
  const watcher = yield* session.another;
  if (session.flavour === "mysql" && session.versionNumber >= 80030) {
    // A generated primary key is in the binlog's rows, even where the server is set to hide it.
    for (const each of [session, watcher])
      yield* each.query("SET show_gipk_in_create_table_and_information_schema = ON");
  }
  return { session, watcher, isReplica, serverId, sourceId };
});

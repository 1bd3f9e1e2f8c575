/** A client that has asked for a dump: taking over from its older self, its status, and its lines in the log. */

import { type FlavourName, flavourOfVersion } from "@binrelay/protocol/binlog";
import type { DumpRequest } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { ConnectionError, SocketConnection } from "../net/index.ts";
import type { ReplicaStatus } from "../status.ts";
import type { Backend } from "./backend.ts";
import type { Clients, ConnectedClient } from "./clients.ts";
import { type ChunkCaches, type DumpStatus, serveDump } from "./dump/index.ts";
import { replaced } from "./refusals.ts";
import type { SqlSession } from "./sql/index.ts";

const UUID_LENGTH = 36;

interface ReplicaOptions {
  readonly connection: SocketConnection;
  readonly request: DumpRequest;
  readonly client: ConnectedClient;
  readonly clients: Clients;
  readonly backend: Backend;
  readonly caches: ChunkCaches;
  readonly sql: SqlSession;
  readonly idleTimeoutMs: number;
}

/** Ends the dumps that have the same UUID, or without one the same server id. Returns whether that keeps happening. */
const displaceOlder = Effect.fnUntraced(function* (
  { client, clients, request: { serverId } }: ReplicaOptions,
  flavour: FlavourName,
  uuid: string | undefined,
): Effect.fn.Return<boolean> {
  const { account } = client;
  // Any client can claim any id, so it displaces only connections that it could KILL.
  const older = clients.visibleTo(account).filter(({ dump, account: { feed } }) => {
    if (dump === undefined || feed !== account.feed || dump.uuid !== uuid) return false;
    return uuid !== undefined || (serverId !== 0 && dump.serverId === serverId);
  });
  for (const other of older) other.kill(replaced(flavour));
  if (older[0] === undefined) return false;
  const shared =
    uuid === undefined ? `server id ${serverId}` : `server UUID ${JSON.stringify(uuid.slice(0, UUID_LENGTH))}`;
  if (!clients.evictions.record(`${account.name} ${shared}`)) return true;
  yield* Effect.logWarning(
    `replica ${serverId} at ${client.address} displaced the one at ${older[0].address}, which has the same ${shared}; ` +
      "unless it is one replica that reconnected, give each its own",
  );
  return false;
});

export const serveReplica = Effect.fnUntraced(function* (
  options: ReplicaOptions,
): Effect.fn.Return<void, ConnectionError> {
  const { connection, request, client, backend, caches, sql, idleTimeoutMs } = options;
  const { account } = client;
  const { serverId } = request;
  const served = backend.served(account.feed);
  const profile = backend.profile();
  // A reload has taken the feed away, and is about to end this connection anyway.
  if (served === undefined || profile === undefined) return;

  const flavour = flavourOfVersion(profile.version);
  const uuid =
    flavour === "mysql" ? sql.userVariable("replica_uuid") || sql.userVariable("slave_uuid") || undefined : undefined;
  // Two replicas with one id displace each other many times a second, which would fill the log.
  const note = (yield* displaceOlder(options, flavour, uuid)) ? Effect.logDebug : Effect.logInfo;
  const clockOffsetMs = sql.replicaClockOffsetMs();

  let started: { status(): DumpStatus } | undefined;
  const own = {
    connectionId: client.id,
    user: account.name,
    address: client.address,
    serverId,
    feed: account.feed ?? null,
    tls: connection.tls,
  };
  client.dump = { serverId, uuid, status: (): ReplicaStatus | undefined => started && { ...own, ...started.status() } };

  const name = `replica ${serverId} (${account.name} at ${client.address})`;
  const log = account.feed === undefined ? "the mirror" : `feed ${account.feed}`;
  const runSync = Effect.runSyncWith(yield* Effect.context());
  yield* serveDump({
    connection,
    packet: request,
    served,
    caches,
    backend,
    userVariable: (variable: string) => sql.userVariable(variable),
    skipReplication: sql.skipReplication(),
    replica: clockOffsetMs === undefined ? undefined : { serverId, uuid, clockOffsetMs },
    idleTimeoutMs,
    onStart: (dump: { status(): DumpStatus }): void => {
      started = dump;
      const { mode, semisync } = dump.status();
      const how = [mode === "gtid" ? "by GTID" : "by position", semisync && "semi-sync", connection.tls && "TLS"];
      runSync(note(`${name} attached to ${log}: ${how.filter(Boolean).join(", ")}`));
    },
  }).pipe(
    Effect.onExit(() => {
      client.dump = undefined;
      if (started === undefined) return Effect.void;
      const { position } = started.status();
      return note(`${name} detached from ${log}${position ? ` at ${position.file}:${position.offset}` : ""}`);
    }),
  );
});

/** A client that has asked for a dump: taking over from its older self, its status, and its lines in the log. */

import { flavourOfVersion } from "@binrelay/protocol/binlog";
import type { DumpRequest } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { Connection, ConnectionError } from "../net/index.ts";
import type { ReplicaStatus } from "../status.ts";
import type { Backend } from "./backend.ts";
import type { Clients, ConnectedClient } from "./clients.ts";
import { type DumpStatus, serveDump } from "./dump/index.ts";
import { replaced } from "./refusals.ts";
import type { SqlSession } from "./sql/index.ts";

export interface ReplicaOptions {
  readonly connection: Connection;
  readonly request: DumpRequest;
  readonly client: ConnectedClient;
  readonly clients: Clients;
  readonly backend: Backend;
  readonly sql: SqlSession;
  readonly idleTimeoutMs: number;
}

export const serveReplica = Effect.fnUntraced(function* (
  options: ReplicaOptions,
): Effect.fn.Return<void, ConnectionError> {
  const { connection, request, client, clients, backend, sql, idleTimeoutMs } = options;
  const { account } = client;
  const { serverId } = request;
  const served = backend.served(account.feed);
  const profile = backend.profile();
  // A reload has taken the feed away, and is about to end this connection anyway.
  if (served === undefined || profile === undefined) return;

  const flavour = flavourOfVersion(profile.version);
  const uuid =
    flavour === "mysql" ? sql.userVariable("replica_uuid") || sql.userVariable("slave_uuid") || undefined : undefined;
  // Any client can claim any id, so it displaces only connections that it could KILL.
  for (const other of clients.visibleTo(account)) {
    if (other.dump === undefined || other.account.feed !== account.feed || other.dump.uuid !== uuid) continue;
    if (uuid !== undefined || (serverId !== 0 && other.dump.serverId === serverId)) other.kill(replaced(flavour));
  }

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
    request,
    served,
    backend,
    userVariable: (variable: string) => sql.userVariable(variable),
    skipReplication: sql.skipReplication(),
    idleTimeoutMs,
    onStart: (dump: { status(): DumpStatus }): void => {
      started = dump;
      const { mode, semisync } = dump.status();
      const how = [mode === "gtid" ? "by GTID" : "by position", semisync && "semi-sync", connection.tls && "TLS"];
      runSync(Effect.logInfo(`${name} attached to ${log}: ${how.filter(Boolean).join(", ")}`));
    },
  }).pipe(
    Effect.onExit(() => {
      client.dump = undefined;
      if (started === undefined) return Effect.void;
      const { position } = started.status();
      return Effect.logInfo(`${name} detached from ${log}${position ? ` at ${position.file}:${position.offset}` : ""}`);
    }),
  );
});

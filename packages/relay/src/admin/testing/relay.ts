/** The admin side of a relay whose status the test sets, for states that real servers are slow to reach. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Effect, Exit, Redacted, References, Scope } from "effect";
import { onTestFinished } from "vitest";
import type { FeedStatus, RelayStatus, ReplicaStatus } from "../../status.ts";
import { serveAdmin } from "../index.ts";

export const AWKWARD = '"><img src=x onerror=alert(1)>\\\n</script>';

const log = {
  timeline: 1,
  files: 3,
  bytes: 2.5e9,
  end: { file: "bin.000003", offset: 4711 },
  gtids: "0-1-99",
  lastEventAt: 1.7e9,
};

export const aFeed = (changes: Partial<FeedStatus> = {}): FeedStatus => ({
  name: "analytics",
  state: "following",
  plugins: ["filter"],
  log,
  behindBytes: 0,
  lagSeconds: 0,
  progress: 1,
  halt: null,
  notes: [],
  ...changes,
});

export const aReplica = (id: number, changes: Partial<ReplicaStatus> = {}): ReplicaStatus => ({
  connectionId: id,
  user: "repl",
  address: `127.0.0.1:${40_000 + id}`,
  serverId: 0,
  feed: null,
  mode: "gtid",
  semisync: false,
  tls: true,
  position: log.end,
  behindBytes: 0,
  lagSeconds: 0,
  sentBytes: 1000,
  ...changes,
});

export const aStatus = (changes: Partial<RelayStatus> = {}): RelayStatus => ({
  serverId: 7,
  serverUuid: "00000000-0000-4000-8000-000000000007",
  uptimeSeconds: 60,
  durability: "fsync",
  listen: ["127.0.0.1:3307"],
  diskFreeBytes: 8e10,
  source: {
    state: "streaming",
    reason: null,
    address: "db1:3306",
    user: "repl",
    version: "11.8.2-MariaDB",
    serverId: 1,
    tls: true,
    lagSeconds: 0,
    receivedBytes: 0,
    receivedTransactions: 0,
    connections: 1,
    semisync: true,
    acks: { count: 3, totalSeconds: 0.01, buckets: [{ upToSeconds: 0.001, count: 2 }] },
    plugins: [],
    writable: true,
    clockOffsetSeconds: 0,
    warnings: [],
  },
  mirror: log,
  feeds: [],
  streams: [],
  replicas: [],
  tasks: [],
  ...changes,
});

export const serveStatus = async (status: RelayStatus, token?: string) => {
  const dataDir = mkdtempSync(join(tmpdir(), "binrelay-admin-"));
  const scope = Scope.makeUnsafe();
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void));
  onTestFinished(() => stop().then(() => rmSync(dataDir, { recursive: true })));
  const state = { status, resumed: [] as unknown[] };
  const relay = {
    status: Effect.sync(() => state.status),
    acceptSource: () => Effect.die("no source is refused"),
    stopSource: Effect.void,
    startSource: Effect.void,
    locate: () => Effect.succeed({ sourceId: null, reached: false, position: null }),
    resumeStream: () => Effect.die("no stream has halted"),
    resumeFeed: (...order: unknown[]) => Effect.sync(() => void state.resumed.push(order)),
  };
  const http = { address: { host: "127.0.0.1", port: 0 }, token: token ? Redacted.make(token) : undefined };
  const { httpAddress } = await serveAdmin(relay, { dataDir, http }).pipe(
    Scope.provide(scope),
    Effect.provideService(References.MinimumLogLevel, "None"),
    Effect.runPromise,
  );
  return Object.assign(state, { url: `http://${httpAddress}`, dataDir, stop });
};

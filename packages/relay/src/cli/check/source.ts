/** Tries a source as the relay would, changing nothing there. */

import { randomInt } from "node:crypto";
import { encodeRegisterReplica } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import type { RelaySettings, SourceEndpoint } from "../../config/index.ts";
import { type Client, type ClientError, connect, formatAddress } from "../../net/index.ts";
import {
  describeSource,
  findGaps,
  findUnreadable,
  type Hazard,
  isWritable,
  readGaleraNode,
} from "../../source/index.ts";
import { judgeFeeds } from "./feeds.ts";
import type { Finding } from "./finding.ts";
import { judgeVariables } from "./variables.ts";

export interface SourceReport {
  readonly address: string;
  /** Null if it could not be asked. */
  readonly role: "writable" | "read-only" | "relay" | null;
  /** The same for the nodes of one Galera cluster. */
  readonly cluster?: string | undefined;
  readonly findings: ReadonlyArray<Finding>;
}

const ACCESS_DENIED = [1045, 1227];

const isGranted = (attempt: Effect.Effect<unknown, ClientError>): Effect.Effect<boolean, ClientError> =>
  attempt.pipe(
    Effect.as(true),
    Effect.catchTag("ServerError", ({ code }) => Effect.succeed(!ACCESS_DENIED.includes(code))),
  );

const quoted = (name: string): string => `\`${name.replaceAll("`", "``")}\``;

const accountOf = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<string, ClientError> {
  const account = (yield* client.query("SELECT CURRENT_USER()"))[0]?.[0] ?? "";
  const at = account.lastIndexOf("@");
  return `${quoted(account.slice(0, at))}@${quoted(account.slice(at + 1))}`;
});

const judgeConnections = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<Array<Finding>, ClientError> {
  // The session's value is the account's own limit, if it has one.
  const rows = yield* Effect.catchTag(client.query("SELECT @@max_user_connections"), "ServerError", () =>
    Effect.succeed([]),
  );
  if (rows[0]?.[0] !== "1") return [];
  const message = "the account may have one connection, and the relay needs a second to examine the binlog";
  const fix = `ALTER USER ${yield* accountOf(client)} WITH MAX_USER_CONNECTIONS 2`;
  return [{ level: "error", topic: "connections", message, fix }];
});

/** Uses each privilege, because SHOW GRANTS does not show what a role brings. */
const judgeGrants = Effect.fnUntraced(function* (client: Client, from: string): Effect.fn.Return<Finding, ClientError> {
  const needed = {
    "REPLICATION CLIENT": from !== "current" || (yield* isGranted(client.query("SHOW BINARY LOGS"))),
    // Registering under the relay's own id would displace a relay that is running.
    "REPLICATION SLAVE": yield* isGranted(
      client.command(encodeRegisterReplica({ serverId: randomInt(2 ** 31, 2 ** 32) })),
    ),
  };
  const missing = Object.entries(needed).flatMap(([privilege, granted]) => (granted ? [] : [privilege]));
  if (missing.length === 0) return { level: "ok", topic: "grants", message: "the account may replicate" };
  return {
    level: "error",
    topic: "grants",
    message: `the account lacks ${missing.join(" and ")}`,
    fix: `GRANT ${missing.join(", ")} ON *.* TO ${yield* accountOf(client)}`,
  };
});

/** What a standby leaves out matters only once the relay follows it. */
const judgeHazard = ({ kind, ...finding }: Hazard, isStandby: boolean): Finding => ({
  level: kind === "unreadable" || (kind === "gap" && !isStandby) ? "error" : "warning",
  ...finding,
});

const examine = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  settings: RelaySettings,
): Effect.fn.Return<Omit<SourceReport, "address">, ClientError, Scope.Scope> {
  const client = yield* connect(endpoint, settings.source.timeoutMs);
  const rows = yield* client.query("SHOW GLOBAL VARIABLES");
  const variables = Object.fromEntries(rows.map(([name, value]) => [String(name).toLowerCase(), value ?? ""]));
  const role = variables.version_comment === "binrelay" ? "relay" : isWritable(variables) ? "writable" : "read-only";
  const hazards = [yield* findUnreadable(client, variables), ...(yield* findGaps(client, variables))];
  const traits = [client.version, client.connection.tls ? "TLS" : "no TLS", role];
  const node = variables.wsrep_on === "ON" ? yield* readGaleraNode(yield* describeSource(endpoint, client)) : undefined;
  return {
    role,
    cluster: node?.cluster,
    findings: [
      { level: "ok", topic: "login", message: `as ${endpoint.user}: ${traits.join(", ")}` },
      yield* judgeGrants(client, settings.source.from),
      ...(yield* judgeConnections(client)),
      ...judgeVariables({ settings, variables, isMariadb: /mariadb/i.test(client.version) }),
      ...hazards.flatMap((hazard) =>
        hazard ? [judgeHazard(hazard, settings.source.endpoints.length > 1 && role === "read-only")] : [],
      ),
      ...(yield* judgeFeeds(client, settings.feeds, variables)),
    ],
  };
});

export const checkSource = (endpoint: SourceEndpoint, settings: RelaySettings): Effect.Effect<SourceReport> =>
  Effect.scoped(examine(endpoint, settings)).pipe(
    Effect.catch(({ message }) =>
      Effect.succeed({ role: null, findings: [{ level: "error", topic: "login", message } as const] }),
    ),
    Effect.map((report) => ({ address: formatAddress(endpoint.address), ...report })),
  );

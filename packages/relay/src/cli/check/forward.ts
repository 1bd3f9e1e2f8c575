/** Tries each account's forwarded login, and says what it allows. */

import { flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { RelaySettings, SourceEndpoint } from "../../config/index.ts";
import { type Client, type ClientError, connect, formatAddress } from "../../net/index.ts";
import type { Account } from "../../server/index.ts";
import type { Finding } from "./finding.ts";

/** What a snapshot or a monitor needs. Any other privilege counts as one to write, so that a new one is not missed. */
const READING = new Set(
  `USAGE,SELECT,SHOW DATABASES,SHOW VIEW,SHOW_ROUTINE,SHOW CREATE ROUTINE,PROCESS,LOCK TABLES,RELOAD,FLUSH_TABLES,BACKUP_ADMIN,
  REPLICATION CLIENT,REPLICATION SLAVE,REPLICATION REPLICA,BINLOG MONITOR,SLAVE MONITOR,REPLICA MONITOR`.split(/,\s*/),
);
/** The column of SHOW SLAVE STATUS that names the file being read. */
const SOURCE_LOG_FILE = 5;

/** The lines of SHOW GRANTS hold password hashes, so only the privileges' names leave here. */
const writingPrivileges = (grants: ReadonlyArray<string>): string[] => {
  const privileges = grants.flatMap((grant) => {
    if (!grant.startsWith("GRANT ")) return [];
    const list = /^GRANT ([A-Z_, ]+) ON /.exec(grant.replace(/ \((?:`(?:[^`]|``)*`|[^`)])*\)/g, ""))?.[1];
    return list?.split(", ") ?? ["a role"];
  });
  return [...new Set(privileges)].filter((privilege) => !READING.has(privilege));
};

const followsFeed = Effect.fnUntraced(function* (client: Client, feed: string): Effect.fn.Return<boolean, ClientError> {
  const isOld = flavourOfVersion(client.version) === "mariadb" || client.version.startsWith("5.");
  const rows = yield* isOld
    ? client.query("SHOW SLAVE STATUS")
    : Effect.catchTag(client.query("SHOW REPLICA STATUS"), "ServerError", () => client.query("SHOW SLAVE STATUS"));
  return rows.length > 0 && rows.every((row) => row[SOURCE_LOG_FILE]?.replace(/\.\d+$/, "") === feed);
});

const judge = ({ name, feed }: Account, endpoint: SourceEndpoint, timeoutMs: number): Effect.Effect<Finding[]> => {
  const who = `${name} forwards to ${endpoint.user}@${formatAddress(endpoint.address)}`;
  const finding = (level: Finding["level"], what: string, fix?: string): Finding => ({
    level,
    topic: "forward",
    message: `${who}, ${what}`,
    ...(fix && { fix }),
  });
  return Effect.gen(function* () {
    const client = yield* connect(endpoint, timeoutMs, { collation: undefined, capabilities: 0 });
    const writing = writingPrivileges((yield* client.query("SHOW GRANTS")).map(([grant]) => grant ?? ""));
    const rights =
      writing.length === 0
        ? finding("ok", "which can only read")
        : finding(
            "warning",
            `which can write, by ${writing.slice(0, 5).join(", ")}`,
            "forward under a login that only reads, unless the account is meant to write",
          );
    if (feed === undefined || (yield* followsFeed(client, feed))) return [rights];
    return [rights, finding("error", `which is not a replica of feed ${feed}, and may hold what the feed hides`)];
  }).pipe(
    Effect.scoped,
    Effect.catch(({ message }) => Effect.succeed([finding("error", `which failed: ${message}`)])),
  );
};

/** `sources` are those that answered; any of them may be the source after a failover. */
export const judgeForwarding = (
  { server, source }: RelaySettings,
  sources: ReadonlyArray<SourceEndpoint>,
): Effect.Effect<Finding[]> => {
  const tries = server.accounts.flatMap((account) => {
    const { forward } = account;
    if (forward === undefined) return [];
    const endpoints =
      forward.to === "server" ? [forward.endpoint] : sources.map((each) => ({ ...each, ...forward.login }));
    return endpoints.map((endpoint) => judge(account, endpoint, source.timeoutMs));
  });
  return Effect.map(Effect.all(tries, { concurrency: 8 }), (findings) => findings.flat());
};

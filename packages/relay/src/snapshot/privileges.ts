/** What an account needs for a snapshot or a load, and the GRANT that gives what it lacks. */

import { Effect } from "effect";
import type { SnapshotError } from "./errors.ts";
import type { Server, Session } from "./session.ts";
import { literal } from "./sql-text.ts";

/** A privilege to ask for, followed by others that serve as well. */
type Need = readonly [string, ...string[]];

const isSplitMariadb = ({ flavour, versionNumber }: Server): boolean =>
  flavour === "mariadb" && versionNumber >= 100509;

/** MariaDB 10.5 split SUPER into smaller privileges, and 11.0 stopped accepting it for them. */
const partOfSuper = (server: Server, privilege: string): Need =>
  server.versionNumber < 110000 ? [privilege, "SUPER"] : [privilege];

const seesReplication = (server: Server): Need =>
  isSplitMariadb(server) ? partOfSuper(server, "SLAVE MONITOR") : ["REPLICATION CLIENT", "SUPER"];

const controlsReplication = (server: Server): Need =>
  isSplitMariadb(server) ? partOfSuper(server, "REPLICATION SLAVE ADMIN") : ["SUPER"];

const each = (...privileges: ReadonlyArray<string>): ReadonlyArray<Need> => privileges.map((privilege) => [privilege]);

/** On all databases: a server hides what an account may not see, and the snapshot would then lack it in silence. */
export const toRead = (
  server: Server,
  what: { readonly definitions: boolean; readonly isReplica: boolean },
): ReadonlyArray<Need> => [
  ["SELECT"],
  ...(what.definitions ? each("SHOW VIEW", "TRIGGER", "EVENT") : []),
  ...(server.flavour === "mysql" ? each("RELOAD") : []),
  ...(server.flavour === "mysql" || what.isReplica ? [seesReplication(server)] : []),
];

export const toCompare = (server: Server): ReadonlyArray<Need> => [
  ["SELECT"],
  seesReplication(server),
  controlsReplication(server),
];

export const toLoad = (server: Server): ReadonlyArray<Need> => [
  ...toCompare(server),
  ...each("SUPER", "CREATE", "DROP", "INSERT", "DELETE", "REFERENCES", "RELOAD", "PROCESS"),
  ...each("CREATE VIEW", "CREATE ROUTINE", "ALTER ROUTINE", "EXECUTE", "TRIGGER", "EVENT"),
  ...(isSplitMariadb(server)
    ? ["BINLOG REPLAY", "BINLOG ADMIN", "SET USER"].map((part) => partOfSuper(server, part))
    : []),
];

/** Gives a test for the account's global privileges, those of its active roles included. */
export const readPrivileges = (session: Session): Effect.Effect<(privilege: string) => boolean, SnapshotError> =>
  Effect.map(session.query("SHOW GRANTS"), (rows) => {
    const granted = rows.flatMap((row) => /^GRANT (.*?) ON \*\.\* TO /.exec(row.text(0))?.[1]?.split(/,\s*/) ?? []);
    return (privilege) => granted.includes(privilege) || granted.includes("ALL PRIVILEGES");
  });

/** One line with the GRANT to run, or none. */
export const missingPrivileges = Effect.fnUntraced(function* (
  session: Session,
  needs: ReadonlyArray<Need>,
): Effect.fn.Return<ReadonlyArray<string>, SnapshotError> {
  const has = yield* readPrivileges(session);
  const missing = new Set(needs.filter((need) => !need.some(has)).map(([privilege]) => privilege));
  if (missing.size === 0) return [];
  const [, user = "", host = ""] = /^(.*)@(.*)$/s.exec(yield* session.value("SELECT CURRENT_USER()")) ?? [];
  return [
    `the account on ${session.address} lacks privileges; run there: ` +
      `GRANT ${[...missing].join(", ")} ON *.* TO ${literal(user)}@${literal(host)};`,
  ];
});

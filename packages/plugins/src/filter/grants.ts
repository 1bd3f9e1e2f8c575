/** Grants on what is excluded, and the accounts that the replica was not told of. */

import { editSql, type FeedContext, type StatementChange, type UnderstoodStatement } from "../api/index.ts";
import { isCatalog } from "../names/index.ts";
import type { Filter } from "./sides.ts";

/** A bit of sql_mode. MySQL 8 has dropped it, and never creates an account in a GRANT. */
const NO_AUTO_CREATE_USER = 1n << 28n;
const ACCOUNT_CLAUSE = /\b(IDENTIFIED|REQUIRE|MAX_(QUERIES|UPDATES|CONNECTIONS|USER|STATEMENT)_\w+)\b/i;
const UNESCAPED_PERCENT = /(?<!\\)%/;

/** Whether a GRANT or REVOKE on an excluded object can be left out: it neither creates nor alters the account. */
export const isMootGrant = (
  { sql, sqlMode }: StatementChange,
  { verb }: UnderstoodStatement,
  { flavour, version }: FeedContext,
): boolean => {
  if (verb !== "GRANT") return verb === "REVOKE";
  if (flavour === "mysql" && Number.parseInt(version, 10) >= 8) return true;
  return (sqlMode & NO_AUTO_CREATE_USER) !== 0n && !ACCOUNT_CLAUSE.test(sql.toString("latin1"));
};

/** A grant on a pattern with `%` may cover kept databases too. */
export const grantsOnExcludedDatabase = ({ rules }: Filter, { kind, references }: UnderstoodStatement): boolean =>
  kind === "account" &&
  references.some(
    (each) =>
      each.type === "database" &&
      !isCatalog(each) &&
      !UNESCAPED_PERCENT.test(each.database) &&
      rules.share(each.database.replace(/\\([_%])/g, "$1")) === "none",
  );

/** What is left of a GRANT without its privileges: what it does to the account. */
export const withoutPrivileges = (change: StatementChange, { privilegesAt }: UnderstoodStatement): StatementChange =>
  editSql(change, privilegesAt ? [{ ...privilegesAt, bytes: Buffer.from("USAGE ") }] : []);

export const lacksAccount = ({ memory }: Filter, account: string): boolean =>
  memory.get("account", { database: "", name: account }) !== undefined;

export const noteAccount = ({ memory }: Filter, change: StatementChange, account: string, lacking: boolean): void => {
  const known = lacking ? { leftOut: { onReplica: false, settled: false } } : undefined;
  memory.set(change, "account", { database: "", name: account }, known);
};

export const rememberAccounts = (
  filter: Filter,
  change: StatementChange,
  { verb, accounts }: UnderstoodStatement,
  passed: boolean,
): void => {
  for (const [at, account] of accounts.entries()) {
    const isNew = verb.startsWith("CREATE") || (verb.startsWith("RENAME") && at % 2 === 1);
    noteAccount(filter, change, account, isNew && !passed);
  }
};

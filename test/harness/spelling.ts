/**
 * Tests say MASTER and SLAVE, which MariaDB and MySQL 5.7 need and MySQL 8.4 refuses. This puts their statements and
 * flags into a newer MySQL's words, and its answers back into theirs.
 */

import { type Kind, mysqlAtLeast } from "./software/index.ts";
import type { Queryable, Row } from "./sql.ts";

const NEW_WORDS: Record<string, string> = { master: "source", slave: "replica", MASTER: "SOURCE", SLAVE: "REPLICA" };

const renamed = (text: string): string => text.replace(/master|slave|MASTER|SLAVE/g, (word) => NEW_WORDS[word] ?? word);

const restored = (name: string): string =>
  name
    .replace(/^Server_Id$/, "Server_id")
    .replace("Source", "Master")
    .replace(/Replica(?!te)/, "Slave")
    .replace("semi_sync_source", "semi_sync_master")
    .replace("semi_sync_replica", "semi_sync_slave");

const SEMISYNC_NAMES = /rpl[-_]semi[-_]sync[-_][\w-]+/gi;

/** The first version to be given the new spelling, the old one, and the new one. */
const RULES: ReadonlyArray<readonly [string, RegExp, (old: string) => string]> = [
  ["8.0.26", /\bSHOW SLAVE HOSTS\b/g, () => "SHOW REPLICAS"],
  ["8.0.26", /\b(?:START|STOP|RESET|SHOW) SLAVE\b/g, renamed],
  ["8.0.26", /\bCHANGE MASTER\b/g, () => "CHANGE REPLICATION SOURCE"],
  ["8.0.26", /\b(?:GET_)?MASTER_[A-Z_]+(?=\s*[=(])/g, renamed],
  ["8.0.26", /\b(?:log[-_]slave[-_]updates|skip[-_]slave[-_]start|sql_slave_skip_counter)\b/g, renamed],
  ["8.0.26", /\bslave[-_](?:net|compressed|parallel|preserve|max|sql|exec|skip|type)[-_]/g, renamed],
  ["8.0.26", /\bmaster[-_]verify[-_]checksum\b/g, renamed],
  ["8.2.0", /\bSHOW MASTER STATUS\b/g, () => "SHOW BINARY LOG STATUS"],
  ["8.2.0", /\bMASTER LOGS\b/g, () => "BINARY LOGS"],
  ["8.2.0", /\bRESET MASTER\b/g, () => "RESET BINARY LOGS AND GTIDS"],
];

/** A statement or a flag as `kind` spells it, leaving the names that depend on which semi-sync plugins are loaded. */
export function spelled(kind: Kind, text: string): string {
  return RULES.reduce((said, [since, old, now]) => (mysqlAtLeast(kind, since) ? said.replace(old, now) : said), text);
}

/** For a server that runs the semi-sync plugins of MySQL 8.0.26 and later. */
export const withNewSemisyncNames = (text: string): string => text.replace(SEMISYNC_NAMES, renamed);

function restoreRow(row: Row): Row {
  if (typeof row.Variable_name === "string") return { ...row, Variable_name: restored(row.Variable_name) };
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [restored(name), value]));
}

/** Sends statements through `spell`. A SHOW that had to be changed answers with the old names. */
export function translating(sql: Queryable["sql"], spell: (text: string) => string): Queryable["sql"] {
  return async (text, values) => {
    const said = spell(text);
    const saidValues = /^SHOW /.test(text) ? values?.map((v) => (typeof v === "string" ? spell(v) : v)) : values;
    const rows = await sql(said, saidValues);
    const changed = said !== text || saidValues?.some((value, index) => value !== values?.[index]);
    return changed && /^SHOW [^;]*$/.test(text) ? rows.map(restoreRow) : rows;
  };
}

/** What a server holds, and what a feed's files hold. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Relay, Server } from "../harness/index.ts";
import type { Name } from "./workload/layout.ts";
import { quote } from "./workload/world.ts";

const OWN = "NOT IN ('mysql', 'sys', 'performance_schema', 'information_schema')";

/** Objects, and the rows of tables and views. `place` gives the name to list each under, or undefined to leave it out. */
export async function contents(
  server: Server,
  place: (name: Name) => Name | undefined = (name) => name,
): Promise<Record<string, unknown>> {
  const objects = await server.sql(
    `SELECT 'table' AS kind, table_schema AS db, table_name AS name, table_comment AS detail
       FROM information_schema.tables WHERE table_schema ${OWN}
     UNION ALL SELECT CONCAT('trigger ', trigger_name, ' on'), event_object_schema, event_object_table, action_timing
       FROM information_schema.triggers WHERE trigger_schema ${OWN}
     UNION ALL SELECT DISTINCT CONCAT('index ', index_name, ' on'), table_schema, table_name, ''
       FROM information_schema.statistics WHERE table_schema ${OWN}
     UNION ALL SELECT type, db, name, '' FROM mysql.proc WHERE db ${OWN}
     UNION ALL SELECT 'event', db, name, '' FROM mysql.event`.replace(/'(table|event)'/g, "_utf8'$1' COLLATE utf8_bin"),
  );
  const found: Record<string, unknown> = {};
  for (const { kind, db, name, detail } of objects) {
    const placed = place({ db: String(db), name: String(name) });
    if (!placed) continue;
    const rows = kind === "table" ? await server.sql(`SELECT * FROM ${quote(String(db))}.${quote(String(name))}`) : [];
    found[`${kind} ${placed.db}.${placed.name}`] = { detail, rows: rows.map((row) => JSON.stringify(row)).sort() };
  }
  return found;
}

export function feedFiles(relay: Relay, feed: string): string[] {
  const directory = join(relay.dataDir, "feeds", feed);
  return readdirSync(directory)
    .filter((name) => /\.\d{6}$/.test(name))
    .map((name) => join(directory, name));
}

/** Each place in `text` where one of `needles` is, with what is around it. */
export function occurrences(text: string, needles: readonly string[]): string[] {
  return needles.flatMap((needle) => {
    const at = text.indexOf(needle);
    return at < 0 ? [] : [text.slice(Math.max(0, at - 120), at + 120)];
  });
}

export const bytesOf = (files: readonly string[]) => files.map((file) => readFileSync(file, "latin1")).join("");

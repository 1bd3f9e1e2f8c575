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
  const queries = [
    `'table' AS kind, table_schema AS db, table_name AS name, table_comment AS detail FROM information_schema.tables`,
    `CONCAT('trigger ', trigger_name, ' on') AS kind, event_object_schema AS db, event_object_table AS name,
       action_timing AS detail FROM information_schema.triggers`,
    `CONCAT('index ', index_name, ' on') AS kind, table_schema AS db, table_name AS name FROM information_schema.statistics`,
    "routine_type AS kind, routine_schema AS db, routine_name AS name FROM information_schema.routines",
    "'event' AS kind, event_schema AS db, event_name AS name FROM information_schema.events",
  ];
  const objects = (await Promise.all(queries.map((query) => server.sql(`SELECT ${query} HAVING db ${OWN}`)))).flat();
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

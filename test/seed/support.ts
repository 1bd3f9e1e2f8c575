/** Runs `seed` and `compare`, and reads what a server holds. */

import { BINRELAY, binrelay, type Relay, type Server, sourceUrl, start } from "../harness/index.ts";

export const asRoot = (server: { port: number }) => sourceUrl(server, { user: "root", password: "" });

export const COPY = { user: "copy", password: "it's a \\ secret" };
export const PLAIN = { user: "plain", password: "plain-secret" };

/** One feed, read by `COPY`, beside the mirror, read by `PLAIN`. */
export const configWith = (...plugins: unknown[]) => ({
  feeds: { copy: { plugins } },
  users: [
    { name: COPY.user, password: COPY.password, feed: "copy" },
    { name: PLAIN.user, password: PLAIN.password },
  ],
});

export interface Job {
  readonly relay: Relay;
  readonly from: Server | string;
  readonly to?: Server | string;
  readonly user?: string;
}

const urlOf = (server: Server | string) => (typeof server === "string" ? server : asRoot(server));

const argsOf = ({ relay, from, to, user = COPY.user }: Job) => [
  ...["--config", relay.configFile, "--user", user, "--from", urlOf(from)],
  ...(to ? ["--to", urlOf(to)] : []),
];

export const seed = (job: Job, ...more: string[]) => binrelay(["seed", ...argsOf(job), ...more]);
export const compare = (job: Job, ...more: string[]) => binrelay(["compare", ...argsOf(job), ...more]);
export const begin = (command: "seed" | "compare", job: Job, ...more: string[]) =>
  start([...BINRELAY, command, ...argsOf(job), ...more]);

/** Fails with the command's output unless it ends well. */
export async function ok(running: ReturnType<typeof seed>) {
  const result = await running;
  if (result.code !== 0) throw new Error(`binrelay exited with ${result.code}:\n${result.output}`);
  return result;
}

const OWN = "NOT IN ('mysql', 'sys', 'performance_schema', 'information_schema')";

/** Every row of every table, sorted, with each value as the hex of its bytes or its text. */
export async function rowsOf(server: Server) {
  await server.sql("SET time_zone = '+00:00'");
  const tables = await server.sql(
    `SELECT table_schema AS db, table_name AS name, table_type AS type FROM information_schema.tables
     WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND table_schema ${OWN}`,
  );
  const all: Record<string, string[]> = {};
  for (const { db, name, type } of tables) {
    const columns = await server.sql(
      `SELECT column_name AS name, data_type AS type FROM information_schema.columns
       WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position`,
      [db, name],
    );
    const versioned = type === "SYSTEM VERSIONED";
    const hidden = versioned && !columns.some((column) => /^(row_end|till)$/.test(String(column.name)));
    const cells = [...columns, ...(hidden ? [{ name: "row_start" }, { name: "row_end" }] : [])].map((column) => {
      const quoted = `\`${String(column.name).replaceAll("`", "``")}\``;
      return `IFNULL(HEX(CAST(${quoted}${column.type === "float" ? " * 1e0" : ""} AS BINARY)), 'null')`;
    });
    const rows = await server.sql(
      `SELECT CONCAT_WS(' ', ${cells}) AS cells FROM ??.?? ${versioned ? "FOR SYSTEM_TIME ALL" : ""}`,
      [db, name],
    );
    all[`${db}.${name}`] = rows.map((row) => String(row.cells)).sort();
  }
  return all;
}

/** What SHOW CREATE gives for every object, without counters, and without what a server words otherwise the second time. */
export async function definitionsOf(server: Server) {
  const objects = await server.sql(
    `SELECT 'DATABASE' AS kind, schema_name AS db, '' AS name FROM information_schema.schemata WHERE schema_name ${OWN}
     UNION ALL SELECT IF(table_type = 'VIEW', 'VIEW', 'TABLE'), table_schema, table_name FROM information_schema.tables WHERE table_schema ${OWN}
     UNION ALL SELECT routine_type, routine_schema, routine_name FROM information_schema.routines WHERE routine_schema ${OWN}
     UNION ALL SELECT 'TRIGGER', trigger_schema, trigger_name FROM information_schema.triggers WHERE trigger_schema ${OWN}`,
  );
  const all: Record<string, unknown> = {};
  for (const { kind, db, name } of objects) {
    const [row] = await server.sql(`SHOW CREATE ${kind} ??${name ? ".??" : ""}`, [db, name]);
    const { Created: _, ...shown } = row ?? {};
    all[`${kind} ${db}.${name}`] = JSON.stringify(shown).replace(
      / AUTO_INCREMENT=\d+| \/\* mariadb-5\.3 \*\/|;(?=")| CHARACTER SET \w+(?= COLLATE)/g,
      "",
    );
  }
  return all;
}

/** Makes a replica an empty server again, which is quicker than starting another. */
export async function empty(server: Server) {
  await server.sql("STOP SLAVE; RESET SLAVE ALL");
  const databases = await server.sql(
    `SELECT schema_name AS name FROM information_schema.schemata WHERE schema_name ${OWN}`,
  );
  await server.sql("SET foreign_key_checks = 0");
  for (const { name } of databases) await server.sql("DROP DATABASE ??", [name]);
  await server.sql("SET foreign_key_checks = 1; RESET MASTER");
  if (server.flavour === "mariadb") await server.sql("SET GLOBAL gtid_slave_pos = ''");
}

/** Runs `statement` over and over, with a rising number, until the returned function is called. */
export async function keepWriting(server: Server, statement: (count: number) => string) {
  const session = await server.session();
  let [count, stopped] = [0, false];
  const writing = (async () => {
    while (!stopped) {
      await session.sql(statement(++count));
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  })();
  writing.catch(() => {});
  return async () => {
    stopped = true;
    await writing;
    return count;
  };
}

/** Fills a table that has one row with 2 to the power of `doublings`. */
export const doubled = (table: string, columns: string, doublings: number) =>
  Array.from({ length: doublings }, () => `INSERT INTO ${table} (${columns}) SELECT ${columns} FROM ${table};`).join(
    " ",
  );

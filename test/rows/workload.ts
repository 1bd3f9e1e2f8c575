/** A seeded random life of masked tables. BINRELAY_SEED and BINRELAY_STEPS choose another. */

import { expect, onTestFailed } from "vitest";
import { isMariadb, type Kind, runPercona } from "../harness/index.ts";
import { hmac, MARKER, startMaskedFeed } from "./masked-feed.ts";

const SEED = Number(process.env.BINRELAY_SEED ?? 1);

/** Names that need quotes, or that are also words of ALTER TABLE. */
const STEMS = ["c", "after", "first", "2nd", "é", "a b", "a`b", "a.b", "Key", "$"];

const quote = (name: string) => `\`${name.replaceAll("`", "``")}\``;

interface Table {
  name: string;
  /** The one column that holds markers, and the others besides `id`. */
  secret: string;
  open: string[];
}

/** Every step once, and then `extraSteps` at random. */
export async function runWorkload(kind: Kind, { extraSteps = 0, withPercona = false }) {
  const logsNames = kind === "mariadb-11.8" || kind === "mysql-8";
  const column = logsNames ? { column: "email" } : { column: 2, charset: "utf8mb4" };
  const feed = await startMaskedFeed(kind, {
    logsNames,
    options: { columns: [{ table: "shop.customers", with: "hash", ...column }] },
  });
  const history: string[] = [];
  onTestFailed(() => console.log(`Seed ${SEED}:\n${history.slice(-25).join("\n")}`));
  const sql = (text: string) => {
    history.push(text);
    return feed.primary.sql(text);
  };

  let state = SEED;
  const random = (below: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
  const pick = <A>(items: readonly A[]) => items[random(items.length)] as A;
  let serial = 0;
  const fresh = () => `${pick(STEMS)}${++serial}`;
  const place = (table: Table, moved: string) =>
    pick([
      "",
      "FIRST",
      ...["id", table.secret, ...table.open].filter((name) => name !== moved).map((name) => `AFTER ${quote(name)}`),
    ]);
  const alter = (table: Table, clauses: string) => sql(`ALTER TABLE ${quote(table.name)} ${clauses}`);
  const write = ({ name, secret }: Table) =>
    sql(`SET binlog_row_image = ${pick(["FULL", "MINIMAL", "NOBLOB"])};
        INSERT INTO ${quote(name)} (id, ${quote(secret)}) VALUES (${++serial}, '${MARKER}-${serial}');
        UPDATE ${quote(name)} SET ${quote(secret)} = CONCAT('${MARKER}-', id, '-${serial}') WHERE id % 2 = ${random(2)};
        DELETE FROM ${quote(name)} WHERE id % 7 = ${random(7)}`);

  const tables: Table[] = [{ name: "customers", secret: "email", open: ["note"] }];
  const steps: Record<string, (table: Table) => Promise<unknown>> = {
    async renameColumn(table) {
      const [old, name] = [table.secret, fresh()];
      table.secret = name;
      table.open.push(old);
      await alter(
        table,
        `CHANGE ${quote(old)} ${quote(name)} VARCHAR(99) ${pick(["", "FIRST"])}, ADD ${quote(old)} VARCHAR(99)`,
      );
    },
    async swapColumns(table) {
      const [a, b] = [table.secret, table.open.pop() as string];
      table.secret = b;
      table.open.push(a);
      await alter(table, `CHANGE ${quote(a)} ${quote(b)} VARCHAR(99), CHANGE ${quote(b)} ${quote(a)} VARCHAR(99)`);
    },
    async addColumn(table) {
      const name = fresh();
      await alter(table, `ADD ${quote(name)} VARCHAR(99) ${place(table, name)}`);
      table.open.push(name);
    },
    dropColumn: async (table) => table.open.length > 1 && alter(table, `DROP ${quote(table.open.shift() as string)}`),
    retype: (table) =>
      alter(
        table,
        `MODIFY ${quote(table.secret)} ${pick(["TEXT", "VARCHAR(60)", "CHAR(40)"])} ${place(table, table.secret)}`,
      ),
    async renameTable(table) {
      const old = table.name;
      table.name = fresh();
      await sql(
        pick([
          `RENAME TABLE ${quote(old)} TO ${quote(table.name)}`,
          `ALTER TABLE ${quote(old)} RENAME ${quote(table.name)}`,
        ]),
      );
    },
    async swapTables(table) {
      const other = pick(tables);
      if (other === table) return;
      const [a, b] = [quote(table.name), quote(other.name)];
      [table.name, other.name] = [other.name, table.name];
      await sql(`RENAME TABLE ${a} TO parked, ${b} TO ${a}, parked TO ${b}`);
    },
    async copyByLike(table) {
      const name = fresh();
      tables.push({ ...table, name, open: [...table.open] });
      await sql(
        `CREATE TABLE ${quote(name)} LIKE ${quote(table.name)}; INSERT INTO ${quote(name)} SELECT * FROM ${quote(table.name)}`,
      );
    },
    copyByQuery({ name, secret }) {
      const query = `SELECT id, ${quote(secret)} AS v FROM ${quote(name)}`;
      const create = isMariadb(kind)
        ? `CREATE TABLE bak AS ${query}`
        : `CREATE TABLE bak (id INT, v TEXT); INSERT INTO bak ${query}`;
      return sql(`${create}; UPDATE bak SET id = id + 1; DROP TABLE IF EXISTS bak`);
    },
    async changeOnline(table) {
      // The tool cannot be given every name.
      if (!withPercona || /\W/.test(table.name + table.secret + table.open.join(""))) return;
      const name = `osc${++serial}`;
      const flags = [
        `--alter=ADD ${name} VARCHAR(99) ${place(table, name)}`,
        "--execute",
        ...pick([[], [`--new-table-name=next${serial}`]]),
      ];
      history.push(`pt-online-schema-change ${flags.join(" ")}`);
      const { code, output } = await runPercona(
        "pt-online-schema-change",
        feed.primary,
        flags,
        `D=shop,t=${table.name}`,
      );
      expect(code, output).toBe(0);
      table.open.push(name);
    },
    writeAsStatement: ({ name, secret }) =>
      sql(`SET @v = '${MARKER}'; SET binlog_format = STATEMENT;
          UPDATE ${quote(name)} SET ${quote(secret)} = @v WHERE id = 999999; SET binlog_format = ROW`),
    async checksum() {
      if (!withPercona) return;
      history.push("pt-table-checksum");
      const flags = ["--databases=shop", "--replicate=percona.sums", "--no-check-binlog-format"];
      const { output } = await runPercona("pt-table-checksum", feed.primary, flags);
      expect(output).toContain("shop.");
    },
    async kill() {
      history.push("kill");
      await feed.relay.kill();
      await feed.configure({});
    },
  };

  async function decideAtHalts() {
    for (let halt = await feed.settle(); halt; halt = await feed.settle()) {
      const decision = pick(["keep", "drop"] as const);
      history.push(`${decision} at: ${halt.reason}`);
      await feed.resume(decision);
      // Nothing but a copy and a statement-format write may cost the replica anything.
      expect(halt.reason).toMatch(
        /rows of shop.bak|binlog_format=ROW|which is masked, and the replica|masked differently/,
      );
    }
  }

  await sql(
    "CREATE DATABASE shop; USE shop; CREATE TABLE customers (id INT PRIMARY KEY, email VARCHAR(99), note VARCHAR(99))",
  );
  await write(tables[0] as Table);
  const names = Object.keys(steps);
  for (const name of [
    "changeOnline",
    ...names,
    ...Array.from({ length: Number(process.env.BINRELAY_STEPS ?? extraSteps) }, () => pick(names)),
  ]) {
    const table = pick(tables);
    await steps[name]?.(table);
    await write(table);
    // Now and then the feed is left to run on, so that a kill finds it at work or halted.
    if (random(3) > 0) await decideAtHalts();
  }
  await decideAtHalts();
  await feed.expectApplied();
  for (const { name, secret } of tables) {
    const query = `SELECT id, ${quote(secret)} AS v FROM shop.${quote(name)} ORDER BY id`;
    const expected = (await feed.primary.sql(query)).map(({ id, v }) => ({ id, v: hmac(String(v)) }));
    expect(await feed.replica.sql(query), name).toEqual(expected);
  }
}

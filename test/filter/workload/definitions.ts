/** Steps that make, change and remove objects, and those that change how the session's statements are read. */

import { DATABASES, isKept, type Name, TABLES } from "./layout.ts";
import { COLUMNS, quote, type Table, type World } from "./world.ts";
import { insert, type Step } from "./writes.ts";

const isLasting = (t: Name) => TABLES.some(({ db, name }) => db === t.db && name === t.name);
const sameSide = (w: World, t: Name) =>
  w.table((s) => s !== t && isLasting(s) && s.engine === "InnoDB" && isKept(s) === isKept(t));

async function create(w: World): Promise<Table> {
  const table: Table = { ...w.fresh(), engine: w.pick(["InnoDB", "InnoDB", "MyISAM"] as const) };
  await w.run(`CREATE TABLE ${w.spell(table)} ${COLUMNS} ENGINE=${table.engine} COMMENT ${w.value(table)}`);
  await w.run(insert(w, table));
  w.tables.push(table);
  return table;
}

/** Takes a table out of the world, to drop or rename it. */
async function take(w: World): Promise<Table> {
  const table = w.table((t) => !isLasting(t)) ?? (await create(w));
  w.tables = w.tables.filter((t) => t !== table);
  return table;
}

export const DEFINITIONS: Record<string, Step> = {
  use: (w) => w.use(w.pick(DATABASES)),

  async sqlMode(w) {
    const mode = w.pick(["", "ANSI_QUOTES", "NO_BACKSLASH_ESCAPES"]);
    await w.setMode(mode);
    const t = w.table();
    const backslash = mode === "NO_BACKSLASH_ESCAPES" ? "'\\'" : "'\\''";
    await w.run(`UPDATE ${w.spell(t)} SET v = CONCAT(${backslash}, ${w.value(t)}) WHERE ${w.qualified(t)}.id = 1`);
  },

  create: async (w) => void (await create(w)),

  async createLike(w) {
    const table: Table = { ...w.fresh(), engine: "InnoDB" };
    await w.run(`CREATE TABLE ${w.spell(table)} LIKE ${w.spell(sameSide(w, table))}`);
    w.tables.push(table);
  },

  async createSelect(w) {
    if (w.restricted) return;
    const table: Table = { ...w.fresh(), engine: "InnoDB" };
    const query = `SELECT id, n, ${w.value(table)} AS v FROM ${w.spell(w.sourceFor(table))}`;
    await w.run(`CREATE TABLE ${w.spell(table)} ${COLUMNS} ${query}`);
    w.tables.push(table);
  },

  async dropSeveral(w) {
    const tables = [await take(w), await take(w), await take(w)];
    await w.run(`DROP TABLE ${w.pick(["", "IF EXISTS "])}${tables.map((t) => w.spell(t)).join(", ")}`);
  },

  async rename(w) {
    const [a, b] = [await take(w), await take(w)];
    const [c, d, e] = [a, b, b].map((t) => ({ ...t, ...w.fresh(isKept(t)) })) as [Table, Table, Table];
    await w.run(`RENAME TABLE ${w.spell(a)} TO ${w.spell(c)}, ${w.spell(b)} TO ${w.spell(d)}`);
    await w.run(`ALTER TABLE ${w.spell(d)} RENAME TO ${w.spell(e)}`);
    w.tables.push(c, e);
  },

  async alter(w) {
    const [t, column, index] = [w.table(), w.label(), w.label()];
    if (w.primary.flavour === "mariadb") await w.run(`SET binlog_alter_two_phase = ${w.int(2)}`);
    await w.run(`ALTER TABLE ${w.spell(t)} ADD ${column} VARCHAR(40) DEFAULT ${w.value(t)}`);
    await w.run(`CREATE INDEX ${index} ON ${w.spell(t)} (n)`);
    if (w.int(2) === 0) await w.run(`DROP INDEX ${index} ON ${w.spell(t)}`);
  },

  truncate: (w) => w.run(`TRUNCATE ${w.spell(w.table())}`),

  async maintain(w) {
    const a = w.table();
    await w.run(`${w.pick(["ANALYZE", "FLUSH"])} TABLE ${w.spell(a)}, ${w.spell(w.table((t) => t !== a))}`);
  },

  async foreignKey(w) {
    const child = w.fresh();
    const parent = sameSide(w, child);
    // MySQL's InnoDB reads this name itself, and takes no space around the dot.
    const name = [...(parent.db === child.db ? [] : [parent.db]), parent.name].map(quote).join(".");
    await w.run(
      `CREATE TABLE ${w.spell(child)} (id INT, FOREIGN KEY (id) REFERENCES ${name} (id))`,
      `INSERT ${w.spell(child)} SELECT id FROM ${w.spell(parent)}`,
      `DROP TABLE ${w.spell(child)}`,
    );
  },

  async views(w) {
    const views = [w.fresh(), w.fresh(), w.fresh()];
    for (const view of views) {
      const t = sameSide(w, view);
      const columns = `${w.qualified(t)}.id, ${w.word(t.name)}.n AS orders, ${w.value(view)} AS shop`;
      await w.run(`CREATE VIEW ${w.spell(view)} AS SELECT ${columns} FROM ${w.spell(t)}`);
    }
    await w.run(`DROP VIEW ${views.slice(1).map((view) => w.spell(view))}`);
  },

  async trigger(w) {
    const t = w.table((table) => table.db !== "crm" && table.db !== "vault" && table.engine === "InnoDB");
    // Only rows show what a trigger on an excluded table did to a kept one.
    const across = w.format === "ROW" && !isKept(t);
    const log = isKept(t) || across ? sameSide(w, across ? (TABLES[0] as Name) : t) : { db: "vault", name: "orders" };
    const trigger = { db: t.db, name: w.label() };
    const body = `UPDATE ${w.spell(log, t.db)} SET ${w.word(log.name)}.n = NEW.n, v = ${w.value(log)} WHERE id < 3`;
    await w.run(`CREATE TRIGGER ${w.spell(trigger)} AFTER INSERT ON ${w.qualified(t)} FOR EACH ROW ${body}`);
    await w.run(insert(w, t), `DROP TRIGGER ${w.spell(trigger)}`);
  },

  async lastingTrigger(w) {
    const t = w.table(isLasting);
    const name = w.spell({ db: t.db, name: w.label() });
    await w.run(`CREATE TRIGGER ${name} BEFORE UPDATE ON ${w.spell(t)} FOR EACH ROW SET NEW.n = NEW.n % 50`);
  },

  async event(w) {
    const event = w.fresh();
    const body = `DELETE FROM ${w.spell(sameSide(w, event), event.db)}`;
    await w.run(`CREATE EVENT ${w.spell(event)} ON SCHEDULE EVERY 1 YEAR DISABLE DO ${body}`);
  },

  async sequence(w) {
    if (w.primary.flavour !== "mariadb" || w.format === "STATEMENT") return;
    const t = w.table();
    const sequence = w.fresh();
    await w.run(`CREATE SEQUENCE ${w.spell(sequence)} NOCACHE`);
    await w.run(`INSERT ${w.spell(t)} (n, v) VALUES (NEXT VALUE FOR ${w.spell(sequence)}, ${w.value(t)})`);
  },

  async database(w) {
    const table: Table = { db: w.pick(["scratch", "vault2"]), name: "t", engine: "InnoDB" };
    await w.run(`DROP DATABASE IF EXISTS ${table.db}`, `CREATE DATABASE ${w.word(table.db)}`);
    await w.run(`ALTER DATABASE ${table.db} CHARACTER SET latin1`, `CREATE TABLE ${w.spell(table)} ${COLUMNS}`);
    await w.run(insert(w, table));
  },

  async account(w) {
    const user = w.label();
    await w.run(`CREATE USER ${user} IDENTIFIED BY 'SECRET'`, `GRANT SELECT ON ${w.spell(w.table())} TO ${user}`);
  },
};

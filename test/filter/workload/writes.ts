/** Steps that write rows. None of them is ambiguous in the format in which it runs. */

import { Readable } from "node:stream";
import { isKept, ODD } from "./layout.ts";
import { COLUMNS, type Table, type World } from "./world.ts";

export type Step = (w: World) => Promise<void>;

const transactional = (table: Table) => table.engine === "InnoDB";

export const insert = (w: World, t: Table) =>
  `INSERT INTO ${w.spell(t)} (n, v) VALUES (${w.int(9)}, ${w.value(t)}), (${w.int(9)}, ${w.value(t)})`;

function write(w: World, t: Table): string {
  const some = `id % 3 = ${w.int(3)}`;
  return w.pick([
    () => insert(w, t),
    () => insert(w, t),
    () => `/*!40000 INSERT */ ${w.spell(t)} SET n = 1, v = ${w.value(t)} # shop.orders\n`,
    () => `REPLACE ${w.spell(t)} (id, n, v) VALUES (${1 + w.int(5)}, 2, ${w.value(t)})`,
    () => `INSERT ${w.spell(t)} (id, v) VALUES (1, ${w.value(t)}) ON DUPLICATE KEY UPDATE ${w.word(t.name)}.n = 7`,
    () => `UPDATE ${w.spell(t)} SET ${w.word(t.name)}.v = ${w.value(t)} WHERE ${w.qualified(t)}.${some}`,
    () => `UPDATE ${w.spell(t)} AS shop SET shop.n = shop.n + 1 WHERE shop.${some}`,
    () => `DELETE FROM ${w.spell(t)} WHERE n = ${w.int(9)}`,
  ])();
}

function writeFromAnother(w: World, t: Table): string {
  const s = w.sourceFor(t);
  return w.pick([
    () => `INSERT ${w.spell(t)} (n, v) SELECT orders.n, ${w.value(t)} FROM ${w.spell(s)} orders ORDER BY id LIMIT 3`,
    () => `UPDATE ${w.spell(t)} a JOIN ${w.spell(s)} b ON a.id = b.id SET a.n = b.n`,
    () => `UPDATE ${w.spell(t)} SET n = (SELECT COUNT(${w.word(s.name)}.id) FROM ${w.spell(s)}) WHERE id < 3`,
    () => `DELETE a FROM ${w.spell(t)} a, ${w.spell(s)} b WHERE a.id = b.id AND b.n = ${w.int(9)}`,
    () => `DELETE FROM ${w.spell(t)} USING ${w.spell(t)} JOIN ${w.spell(s)} b USING (id) WHERE b.n = ${w.int(9)}`,
  ])();
}

const writes = (w: World, suits = transactional) =>
  Array.from({ length: 1 + w.int(3) }, () => write(w, w.table(suits)));

export const WRITES: Record<string, Step> = {
  write: (w) => w.run(write(w, w.table())),

  crossDatabase: (w) => w.run(writeFromAnother(w, w.table(transactional))),

  async twoTablesAtOnce(w) {
    const a = w.table(transactional);
    const b = w.table((t) => t !== a && transactional(t) && (w.format === "ROW" || isKept(t) === isKept(a)));
    const set = `a.v = ${w.value(a)}, b.v = ${w.value(b)}`;
    await w.run(`UPDATE ${w.spell(a)} a, ${w.spell(b)} b SET ${set} WHERE a.id = b.id`);
  },

  async context(w) {
    const t = w.table();
    await w.run(`SET @v = ${w.value(t)}`, `INSERT ${w.spell(t)} (n, v) VALUES (RAND() * 9 + LAST_INSERT_ID(), @v)`);
  },

  async savepoints(w) {
    const point = w.label();
    // A write that cannot be rolled back puts ROLLBACK TO in the binlog.
    const lasting = w.restricted || w.format !== "ROW" ? [] : writes(w, (t) => !transactional(t));
    await w.run("BEGIN", ...writes(w), `SAVEPOINT ${point}`, ...writes(w), ...lasting, `ROLLBACK TO ${point}`);
    await w.run(...writes(w), "COMMIT");
  },

  async xa(w) {
    const xid = `'${w.label()}'`;
    await w.run(`XA START ${xid}`, insert(w, w.table(transactional)), ...writes(w), `XA END ${xid}`);
    if (w.int(4) === 0) return w.run(`XA COMMIT ${xid} ONE PHASE`);
    await w.run(`XA PREPARE ${xid}`);
    if (w.int(3) === 0) await w.primary.sql("FLUSH BINARY LOGS");
    await w.run(`XA ${w.pick(["COMMIT", "COMMIT", "ROLLBACK"])} ${xid}`);
  },

  async emptiedXa(w) {
    const xid = `'${w.label()}'`;
    const t = w.table((table) => transactional(table) && !isKept(table));
    await w.run(`XA START ${xid}`, insert(w, t), `XA END ${xid}`, `XA PREPARE ${xid}`, `XA COMMIT ${xid}`);
  },

  async loadData(w) {
    // Servers log the separators with backslashes even where they escape nothing, and no replica can apply that.
    if (w.sqlMode === "NO_BACKSLASH_ESCAPES") await w.setMode("");
    const t = w.table();
    const file = Array.from({ length: 1 + w.int(20) }, (_, n) => `${n}\t${w.value(t)}\n`).join("");
    const sql = `LOAD DATA LOCAL INFILE 'shop.orders' INTO TABLE ${w.spell(t)} (@n, v) SET n = @n + 1`;
    w.history.push(sql);
    await w.session.connection.query({ sql, infileStreamFactory: () => Readable.from([Buffer.from(file)]) });
  },

  async temporaryTables(w) {
    const t = w.table(transactional);
    const [staging, other] = [w.fresh(isKept(t)), w.fresh(!isKept(t))];
    await w.run(
      `CREATE TEMPORARY TABLE ${w.spell(staging)} ${COLUMNS}`,
      `CREATE TEMPORARY TABLE ${w.spell(other)} ${COLUMNS}`,
      insert(w, { ...staging, engine: "InnoDB" }),
      `INSERT ${w.spell(t)} (n, v) SELECT n, v FROM ${w.spell(staging)} ORDER BY id`,
      `DROP TEMPORARY TABLE ${w.spell(other)}, ${w.spell(staging)}`,
    );
  },

  async routines(w) {
    // MySQL's parallel apply by database does not order a call after the creation of a function in another one.
    const near = (table: Table) => w.primary.flavour === "mariadb" || table.db === ODD;
    // MySQL 8.4 cannot store a routine that names an identifier with a quote inside and a multi-byte last character.
    const storable = (table: Table) => w.primary.kind !== "mysql-8" || /[ -~]$/.test(table.name);
    const t = w.table((table) => isKept(table) && transactional(table) && near(table) && storable(table));
    const [f, p] = [w.fresh(true, ODD), w.fresh(true, "shop")];
    const body = (home: string) => `INSERT ${w.spell(t, home)} (n, v) VALUES (x, ${w.value(t)})`;
    await w.run(
      `CREATE FUNCTION ${w.spell(f)} (x INT) RETURNS INT DETERMINISTIC BEGIN ${body(f.db)}; RETURN 1; END`,
      `CREATE PROCEDURE ${w.spell(p)} (x INT) BEGIN IF x > 0 THEN ${body(p.db)}; END IF; END`,
      `SELECT ${w.spell(f)}(4)`,
      `CALL ${w.spell(p)}(5)`,
      `DROP FUNCTION ${w.spell(f)}`,
    );
  },
};

/** Seeded random names, in every spelling that the server takes. BINRELAY_SEED and BINRELAY_STEPS choose others. */

import fc from "fast-check";
import { expect, onTestFailed, test } from "vitest";
import { describeEach, isMariadb, NEWEST_MYSQL, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { bytesOf, feedFiles, occurrences } from "./contents.ts";
import { applied, decideAll, FEED, feedOf } from "./operator.ts";
import { quote } from "./workload/world.ts";

const SEED = Number(process.env.BINRELAY_SEED ?? 1);
const TABLES = Number(process.env.BINRELAY_STEPS ?? 9);
const SYNTAX_ERROR = 1064;

const joined = (pieces: readonly string[]) =>
  fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 4 }).map((each) => each.join(""));

const names = fc.oneof(
  joined(["0", "1", "e", "x", "b", "n", "_", "$", "é", "表", "\u00a0", "€"]),
  joined(["a", "1", " a", ".", "`", '"', "'", "\\", "]", "[", "/*", "*/", "-- a", "#", ";", "@", "?", "%", "(", ","]),
  fc.constantFrom(
    ..."select from table if set values value end begin comment function trigger view user status temporary".split(" "),
    ..."offset window system period sequence event next first after date null dual _utf8 _binary names".split(" "),
  ),
);

describeEach(["mariadb-10.11", NEWEST_MYSQL], "random identifiers", (kind) => {
  test("whatever passes applies on a replica, whichever way its halts are decided", async () => {
    const pool = fc.sample(
      fc.uniqueArray(names, { minLength: 4 * TABLES + 2, size: "max", maxLength: 4 * TABLES + 2 }),
      {
        seed: SEED,
        numRuns: 1,
      },
    )[0] as string[];
    const fresh = () => pool.pop() as string;
    const draws = fc.sample(fc.noBias(fc.nat(9999)), { seed: SEED, numRuns: 200 * TABLES });
    const pick = <A>(items: readonly A[]) => items[(draws.pop() as number) % items.length] as A;
    const [db, copy] = [fresh(), fresh()];
    const tables = Array.from({ length: TABLES }, (_, index) => {
      const name = fresh();
      return { name, column: fresh(), other: fresh(), target: [name, fresh(), undefined][index % 3] };
    });
    const rule = (name: string) => `${quote(db)}.${quote(name)}`;
    const exclude = [`${quote(db)}.gone*`, ...tables.filter(({ target }) => !target).map(({ name }) => rule(name))];
    const renames = tables.flatMap(({ name, target }) =>
      target && target !== name ? [[rule(name), quote(target)]] : [],
    );
    const rewrite = { databases: { [quote(db)]: quote(copy) }, tables: Object.fromEntries(renames) };

    const [primary, replica] = await Promise.all([startServer(kind, ["--binlog-format=STATEMENT"]), startServer(kind)]);
    const relay = await startRelay({ source: primary, config: feedOf([{ filter: { exclude } }, { rewrite }]) });
    const history: string[] = [];
    onTestFailed(() => console.log(`Seed ${SEED}:\n${history.slice(-30).join(";\n")}`));
    const sql = (text: string) => primary.sql(text).then(() => history.push(text));
    await sql(`CREATE DATABASE ${quote(db)}; USE ${quote(db)}`);
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay);

    const quoters: Record<string, (name: string) => string> = {
      "": quote,
      NO_BACKSLASH_ESCAPES: quote,
      ANSI_QUOTES: (name) => `"${name.replaceAll('"', '""')}"`,
      ...(isMariadb(kind) && { MSSQL: (name: string) => `[${name.replaceAll("]", "]]")}]` }),
    };
    /** The server decides what may go unquoted: a statement that it refuses is sent again with quotes. */
    async function run(statement: (spell: (name: string) => string, path: (name: string) => string) => string) {
      const [mode, quoted] = pick(Object.entries(quoters));
      await sql(`SET sql_mode = '${mode}'`);
      const bare = (name: string) => (/^[\w$\u0080-\uffff]+$/.test(name) ? name : quoted(name));
      const prefix = pick([undefined, ".", ".", " . ", "/**/."]);
      const text = (spell: typeof bare) =>
        statement(spell, (name) => (prefix ? spell(db) + prefix + spell(name) : spell(name)));
      await sql(text(bare)).catch((error) =>
        error.errno === SYNTAX_ERROR ? sql(text(quoted)) : Promise.reject(error),
      );
    }

    for (const [index, { name, column, other, target }] of tables.entries()) {
      const value = target ? "open" : "SECRET";
      await run((n, t) => `CREATE TABLE ${t(name)} (id INT PRIMARY KEY, ${n(column)} VARCHAR(40))`);
      await run((n, t) => `INSERT INTO ${t(name)} (id, ${n(column)}) VALUES (1, '${value}'), (2, '${value}')`);
      await run((n, t) => `ALTER TABLE ${t(name)} ADD COLUMN ${n(other)} INT AFTER ${n(column)}`);
      await run((n, t) => `CREATE INDEX ${n(other)} ON ${t(name)} (${n(other)})`);
      await run(
        (n, t) => `CREATE TRIGGER ${t(other)} BEFORE UPDATE ON ${t(name)} FOR EACH ROW SET NEW.${n(other)} = OLD.id`,
      );
      await run((n, t) => `UPDATE ${t(name)} SET ${t(name)}.${n(column)} = '${value} 2' WHERE ${n(name)}.id = 1`);
      await run((n, t) => `DELETE ${t(name)} FROM ${t(name)} JOIN (SELECT 2 AS id) AS two ON two.id = ${n(name)}.id`);
      await run((_, t) => `DROP TRIGGER ${t(other)}`);
      if (target) {
        await run((_, t) => `CREATE TABLE ${t(other)} LIKE ${t(name)}`);
        await run((_, t) => `INSERT INTO ${t(other)} SELECT ${t(name)}.* FROM ${t(name)}`);
        await run((_, t) => `RENAME TABLE ${t(other)} TO gone${index}`);
        await sql(`INSERT INTO gone${index} VALUES (3, 'SECRET', 3)`);
      }
      const halts = await decideAll(relay, primary, () => pick(["keep", "drop"] as const));
      expect(halts).toEqual(target ? [expect.stringContaining(`gone${index}, which is excluded`)] : []);
      await applied(replica, relay);
      if (!target) continue;
      expect(await replica.sql(`SELECT * FROM ${quote(copy)}.${quote(target)}`)).toEqual([
        { id: 1, [column]: "open 2", [other]: 1 },
      ]);
    }
    expect(occurrences(bytesOf(feedFiles(relay, FEED)), ["SECRET"])).toEqual([]);
  });
});

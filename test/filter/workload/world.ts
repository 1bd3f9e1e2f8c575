/** A session on the primary, the tables it has made, and seeded choices of what to touch and how to spell it. */

import type { Server, Session } from "../../harness/index.ts";
import { DATABASES, isKept, type Name, SECRET, TABLES } from "./layout.ts";

export type Format = "ROW" | "STATEMENT" | "MIXED";

export interface Table extends Name {
  readonly engine: "InnoDB" | "MyISAM";
}

export const COLUMNS = "(id INT AUTO_INCREMENT PRIMARY KEY, n INT, v VARCHAR(200))";

export const quote = (name: string) => `\`${name.replaceAll("`", "``")}\``;

/** Text that a careless rewrite would change, or that would end a string early. */
const TRAPS = ["shop.orders", "`shop`.`orders`", "it''s shop", "/* shop */", "-- orders", "crm.kept_moved é"];

export class World {
  tables: Table[] = [];
  format: Format = "ROW";
  database = "shop";
  sqlMode = "";
  /** All that was run, to show when a test fails. */
  readonly history: string[] = [];
  private serial = 0;

  constructor(
    readonly primary: Server,
    readonly session: Session,
    /** MySQL with GTIDs refuses CREATE TABLE ... SELECT, and MyISAM inside a transaction. */
    readonly restricted: boolean,
    private seed: number,
  ) {}

  async setUp(): Promise<void> {
    for (const db of DATABASES) await this.run(`CREATE DATABASE ${quote(db)}`);
    await this.use("shop");
    this.tables = TABLES.map((table) => ({ ...table, engine: table.name === "1st" ? "MyISAM" : "InnoDB" }));
    for (const table of this.tables)
      await this.run(`CREATE TABLE ${this.spell(table)} ${COLUMNS} ENGINE=${table.engine}`);
  }

  async run(...statements: string[]): Promise<void> {
    for (const sql of statements) {
      this.history.push(sql);
      await this.session.sql(sql);
    }
  }

  async use(database: string): Promise<void> {
    await this.run(`USE ${quote(database)}`);
    this.database = database;
  }

  async setMode(sqlMode: string): Promise<void> {
    await this.run(`SET sql_mode = '${sqlMode}'`);
    this.sqlMode = sqlMode;
  }

  /** From 0 up to, but not including, `limit`. */
  int(limit: number): number {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.int(choices.length)] as T;
  }

  table(suits: (table: Table) => boolean = () => true): Table {
    return this.pick(this.tables.filter(suits));
  }

  /** Another table, from which `target` can be computed without halting the feed. */
  sourceFor(target: Table): Table {
    const free = this.format === "ROW" || !isKept(target);
    return this.table((table) => table !== target && table.engine === "InnoDB" && (free || isKept(table)));
  }

  /** A name that nothing has yet, on the given side of the line. */
  fresh(kept: boolean = this.int(3) > 0, within?: string): Name {
    const id = ++this.serial;
    const stems = ["t", "kept", "kept é ", "tmp_", "leads", "kept`.", "order by "];
    const names = (within ? [within] : DATABASES).flatMap((db) => stems.map((stem) => ({ db, name: `${stem}${id}` })));
    return this.pick(names.filter((name) => isKept(name) === kept && !(kept && /tmp_|leads/.test(name.name))));
  }

  /** A name for what belongs to no side, such as a savepoint. */
  label(): string {
    return `x${++this.serial}`;
  }

  value(table: Name): string {
    return `'${isKept(table) ? this.pick(TRAPS) : SECRET} ${this.int(1000)}'`;
  }

  word(name: string): string {
    if (/^[a-z]\w*$/.test(name) && name !== "select" && this.int(2) === 0) return name;
    return this.sqlMode === "ANSI_QUOTES" && this.int(2) === 0 ? `"${name.replaceAll('"', '""')}"` : quote(name);
  }

  qualified({ db, name }: Name): string {
    return `${this.word(db)}${this.pick([".", ".", ".", " . ", "/* shop */. "])}${this.word(name)}`;
  }

  /** Leaves the database out now and then, if it is the one that the server would assume. */
  spell(table: Name, assumed: string = this.database): string {
    return table.db === assumed && this.int(3) > 0 ? this.word(table.name) : this.qualified(table);
  }
}

/** The edits that put new names in place of old ones in a statement's text. */

import type { TableName } from "../api/index.ts";
import { type Reference, type SqlEdit, type StatementChange, sqlName, type UnderstoodStatement } from "../api/index.ts";
import type { Rewriter } from "./renames.ts";
import { quoteWord } from "./spelling.ts";

export interface Renaming {
  readonly edits: ReadonlyArray<SqlEdit>;
  /** Why the edits may not be enough, if so. */
  readonly doubt: string | undefined;
}

const BY_HAND = "Run it on the replica by hand and --drop it, or choose another new name";
const NOT_WORDS = Buffer.from('`"[.');

type Fold = (name: string) => string;

const newNames = (
  { renames, memory }: Rewriter,
  { verb, references }: UnderstoodStatement,
): ((of: Reference) => TableName) => {
  const triggerTable = verb === "CREATE TRIGGER" ? references.find(({ type }) => type === "table") : undefined;
  const newName = ({ type, role, database, name }: Reference): TableName => {
    if (type === "table") return renames.table(database, name);
    // A trigger must be in the database of its table.
    if (type === "trigger" && triggerTable) return { database: newName(triggerTable).database, name };
    const table = type === "trigger" ? memory.get("trigger", { database, name })?.table : undefined;
    if (table !== undefined) return { database: renames.table(database, table).database, name };
    // In a grant, `shop\_eu` is the database shop_eu and no other.
    if (type === "database" && role === "mentions" && /\\[_%]/.test(database)) {
      const exact = database.replace(/\\([_%])/g, "$1");
      const renamed = renames.database(exact);
      return { database: renamed === exact ? database : renamed.replace(/[_%]/g, "\\$&"), name };
    }
    return { database: renames.database(database), name };
  };
  return newName;
};

/** A new name that the statement already uses for another table would take that one's place, or clash with it. */
const findClash = (
  statement: UnderstoodStatement,
  newName: (of: Reference) => TableName,
  fold: Fold,
): string | undefined => {
  const lowered = (names: ReadonlyArray<string>): Set<string> => new Set(names.map((name) => name.toLowerCase()));
  const rowNames = statement.verb === "CREATE TRIGGER" ? ["new", "old"] : [];
  const commonTables = lowered(statement.commonTables);
  const aliases = lowered([...statement.aliases, ...statement.commonTables, ...rowNames]);
  const tables = statement.references.filter(({ type, nameAt }) => type === "table" && nameAt);
  const oldNamesOf = new Map<string, Set<string>>();
  for (const table of tables.filter(({ aliased }) => !aliased)) {
    const key = fold(newName(table).name);
    oldNamesOf.set(key, (oldNamesOf.get(key) ?? new Set<string>()).add(fold(table.name)));
  }
  const clash = tables.find((table) => {
    const { name } = newName(table);
    if (name === table.name) return false;
    // Under an alias, the new name matters only if a common table expression can take it.
    if (table.aliased) return !table.databaseAt && commonTables.has(name.toLowerCase());
    const bareQualifier = table.role === "qualifies" && !table.databaseAt;
    return aliases.has(name.toLowerCase()) || (bareQualifier && (oldNamesOf.get(fold(name))?.size ?? 0) > 1);
  });
  return (
    clash &&
    `${clash.database}.${clash.name} becomes ${newName(clash).name}, a name that it has for something else. ${BY_HAND}`
  );
};

/** A name may also start with a quote, or with the dot of ODBC's `.name`. */
const isWord = (sql: Buffer, at: number): boolean => !NOT_WORDS.includes(sql[at] as number);

export const renameObjects = (
  rewriter: Rewriter,
  change: StatementChange,
  statement: UnderstoodStatement,
): Renaming => {
  const { renames } = rewriter;
  const { fold } = rewriter.memory;
  const newName = newNames(rewriter, statement);
  const edits = new Map<number, SqlEdit>();
  /** What each written name was settled as: `t.a` can mean two tables called t. */
  const settled = new Map<number, string>();
  let doubt = findClash(statement, newName, fold);

  const write = (at: Reference["nameAt"], old: string, ...names: string[]): void => {
    if (!at) return;
    const text = names.join("\0");
    if ((settled.get(at.start) ?? text) !== text)
      doubt = `it has two tables called ${old}, which get different names. ${BY_HAND}`;
    settled.set(at.start, text);
    if (text === old) return;
    const quoted = names.map((name) => sqlName(change, name));
    if (quoted.includes(undefined)) doubt = `its character set cannot spell ${names.join(".")}. ${BY_HAND}`;
    else {
      const bytes = Buffer.concat(quoted.flatMap((name) => [Buffer.from("."), name as Buffer]).slice(1));
      edits.set(at.start, { ...at, bytes });
    }
  };

  for (const reference of statement.references) {
    const { database, name } = newName(reference);
    const assumed = reference.home ? newName(reference.home).database : renames.database(change.database);
    const needsDatabase = !reference.databaseAt && reference.role !== "qualifies" && fold(database) !== fold(assumed);
    write(reference.databaseAt, reference.database, database);
    write(reference.nameAt, reference.name, ...(needsDatabase ? [database, name] : [name]));
    // A keyword is a name before a dot only if a word follows that.
    const { databaseAt: before, nameAt } = reference;
    if (before && nameAt && edits.has(nameAt.start) && !edits.has(before.start) && isWord(change.sql, before.start)) {
      edits.set(before.start, quoteWord(change.sql, before.start, before.end));
    }
  }
  return { edits: [...edits.values()], doubt };
};

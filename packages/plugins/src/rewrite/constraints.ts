/**
 * A server names an unnamed foreign key `TABLE_ibfk_1`, and MySQL a check `TABLE_chk_1`. It renames every constraint
 * that is named so along with its table. On the replica such names therefore start with the table's new name.
 */

import { type SqlEdit, type StatementChange, sqlName, type UnderstoodStatement } from "../api/index.ts";
import { label } from "../names/index.ts";
import type { Renaming } from "./edits.ts";
import { LONGEST_NAME } from "./options.ts";
import type { Rewriter } from "./renames.ts";

type Part = UnderstoodStatement["parts"][number];

const DERIVED = { mariadb: /^(.+)(_ibfk_.+)$/is, mysql: /^(.+)(_(?:ibfk|chk)_.+)$/is };

/** It goes by the name alone: a constraint may be made on a copy that later takes the table's place. */
const newNameOf = ({ renames, context }: Rewriter, { table: { database }, name }: Part): string => {
  const [, stem, suffix] = DERIVED[context.flavour].exec(name) ?? [];
  if (stem === undefined) return name;
  const renamed = [stem, stem.toLowerCase()].find((table) => renames.table(database, table).name !== table);
  return renamed === undefined ? name : `${renames.table(database, renamed).name}${suffix}`;
};

const isMadeKey = ({ kind, dropped }: Part): boolean => kind === "foreignKey" && !dropped;

/** The index that a server makes for a named foreign key gets that name, so it is renamed if the key was. */
export const rememberIndexes = (rewriter: Rewriter, change: StatementChange, { parts }: UnderstoodStatement): void => {
  for (const part of parts) {
    if (!isMadeKey(part) || newNameOf(rewriter, part) === part.name) continue;
    rewriter.memory.set(
      change,
      "index",
      { database: part.table.database, name: part.name },
      { table: part.table.name },
    );
  }
};

const findOverlong = ({ renames, context }: Rewriter, statement: UnderstoodStatement): string | undefined => {
  const [table] = statement.references;
  const hasUnnamedKey = statement.foreignKeys.some(({ name }) => name === undefined);
  const hasUnnamedCheck = statement.hasUnnamedCheck && context.flavour === "mysql";
  if (table?.type !== "table" || !(hasUnnamedKey || hasUnnamedCheck)) return undefined;
  const { name } = renames.table(table.database, table.name);
  const derived = `${name}${hasUnnamedKey ? "_ibfk_1" : "_chk_1"}`;
  return name !== table.name && derived.length > LONGEST_NAME ? derived : undefined;
};

export const renameConstraints = (
  rewriter: Rewriter,
  change: StatementChange,
  statement: UnderstoodStatement,
): Renaming => {
  const edits: SqlEdit[] = [];
  const madeHere = new Set(statement.parts.filter(isMadeKey).map(({ name }) => name.toLowerCase()));
  let unusable = findOverlong(rewriter, statement);
  for (const part of statement.parts) {
    const name = newNameOf(rewriter, part);
    if (name === part.name) continue;
    const ofKey =
      madeHere.has(part.name.toLowerCase()) ||
      rewriter.memory.get("index", { database: part.table.database, name: part.name });
    if (part.kind === "index" && !ofKey) continue;
    const bytes = name.length <= LONGEST_NAME ? sqlName(change, name) : undefined;
    if (bytes) edits.push({ ...part.at, bytes });
    else unusable = name;
  }
  const [table] = statement.references;
  const doubt =
    table &&
    unusable &&
    `a constraint of ${label(table)} would be called ${unusable}, which is too long or cannot be spelt in its character set. Choose another name for the table, or run it on the replica by hand and --drop it`;
  return { edits, doubt };
};

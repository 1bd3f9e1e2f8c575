/** What CREATE TABLE and ALTER TABLE say about columns. Column names come out in lower case. */

import { type DeclaredType, readType } from "./types.ts";
import { find, flatten, skip, split, takePath, type Words } from "./words.ts";

type Flavour = "mariadb" | "mysql";

export interface Definition extends DeclaredType {
  readonly name: string;
  readonly notNull: boolean;
  readonly charset: string | undefined;
  /** The names in the expression of a generated column, or of a default. */
  readonly uses: ReadonlyArray<string>;
}

/** `after` is null for FIRST, and undefined where the clause gives no place. */
interface Placed {
  readonly definition: Definition;
  readonly after: string | null | undefined;
}

export type Alteration =
  | ({ readonly kind: "add" } & Placed)
  | ({ readonly kind: "change"; readonly name: string } & Placed)
  | { readonly kind: "rename"; readonly name: string; readonly to: string }
  | { readonly kind: "drop"; readonly name: string }
  | { readonly kind: "default"; readonly name: string; readonly uses: ReadonlyArray<string> }
  | { readonly kind: "convert"; readonly charset: string | undefined }
  /** What the clause does with the second table that the statement names. */
  | { readonly kind: "renameTable" | "exchange" | "partitionToTable" | "tableToPartition" };

interface TableBody {
  readonly columns: ReadonlyArray<Definition>;
  readonly isLike: boolean;
  /** Whether the first column is the key that MySQL's sql_generate_invisible_primary_key adds. */
  readonly hasGeneratedKey: boolean;
}

const RESERVED_PARTS = /^(INDEX|KEY|PRIMARY|UNIQUE|FOREIGN|CONSTRAINT|CHECK|FULLTEXT|SPATIAL|PARTITION|LIKE)$/;

/** PERIOD, SYSTEM and VECTOR can also be names of columns. */
const isColumn = ([first, second]: Words): boolean =>
  first?.name !== undefined &&
  !RESERVED_PARTS.test(first.key) &&
  !/^(PERIOD FOR|SYSTEM VERSIONING|VECTOR (INDEX|KEY|\())$/.test(`${first.key} ${second?.key}`);

const skipCondition = (words: Words): Words => skip(words, "COLUMN", "IF", "NOT", "EXISTS");

const takeName = (words: Words): [name: string, rest: Words] => {
  const [path, rest] = takePath(words);
  return [path.at(-1)?.name ?? "", rest];
};

const NOT_COLUMNS = /^(NULL|TRUE|FALSE|ROW|CURRENT_\w+|LOCALTIME|LOCALTIMESTAMP|UTC_\w+)$/;

const columnsIn = (words: Words): string[] =>
  flatten(words).flatMap((word, at, all) => {
    const next = all[at + 1];
    return word.name && !NOT_COLUMNS.test(word.key) && !next?.inner && next?.kind !== "string" ? [word.name] : [];
  });

/** MariaDB takes a default without parentheses too: a column, or the call of a function. */
const expressionAt = (words: Words, at: number): Words =>
  words.slice(at, words[at + 1]?.inner || words[at + 1]?.kind === "string" ? at + 2 : at + 1);

const charsetIn = (words: Words): string | undefined => {
  const at = words.findIndex(({ key }, index) => key === "CHARSET" || (key === "SET" && index > 0));
  const name = at < 0 ? words[find(words, "COLLATE") + 1]?.name?.split("_")[0] : words[at + 1]?.name;
  return name === "default" ? undefined : name;
};

const readDefinition = (words: Words, flavour: Flavour): Definition => {
  const [name, rest] = takeName(words);
  const own = rest.slice(0, find(rest, "REFERENCES"));
  return {
    name,
    ...readType(own, flavour),
    notNull: own.some(({ key }, at) => key === "NOT" && own[at + 1]?.key === "NULL"),
    charset: charsetIn(own),
    uses: own.flatMap(({ key }, at) => (key === "AS" || key === "DEFAULT" ? columnsIn(expressionAt(own, at + 1)) : [])),
  };
};

/** The words that follow the table's name, which starts at byte `nameAt`. */
const afterName = (words: Words, nameAt: number): Words =>
  words.slice(words.findIndex(({ start }) => start >= nameAt) + 1);

export const readTableBody = (words: Words, nameAt: number, flavour: Flavour): TableBody => {
  const [first] = afterName(words, nameAt);
  const entries = split(first?.inner ?? []).filter(isColumn);
  const [leading = []] = entries;
  return {
    columns: entries.map((entry) => readDefinition(entry, flavour)),
    isLike: (first?.inner?.[0] ?? first)?.key === "LIKE",
    hasGeneratedKey: leading[0]?.name === "my_row_id" && leading.some(({ key }) => key === "INVISIBLE"),
  };
};

/** A list of partitions can follow the last clause without a comma. */
const withoutPartitioning = (words: Words): Words => {
  const removes = words.at(-2)?.key === "REMOVE" && words.at(-1)?.key === "PARTITIONING";
  return words.slice(0, removes ? -2 : find(words, "PARTITION"));
};

const readPlaced = (clause: Words, flavour: Flavour): Placed => {
  const words = withoutPartitioning(clause);
  const [before, last] = [words.at(-2), words.at(-1)];
  // A column can be called `after`, so a place needs a name and a type before it.
  if (before?.key === "AFTER" && words.length >= 4) {
    return { definition: readDefinition(words.slice(0, -2), flavour), after: last?.name };
  }
  const isFirst = last?.key === "FIRST" && before?.key !== "DEFAULT";
  return { definition: readDefinition(words, flavour), after: isFirst ? null : undefined };
};

const readAdd = (clause: Words, flavour: Flavour): Alteration[] => {
  const words = skipCondition(clause);
  const entries = words[0]?.inner ? split(words[0].inner) : [words];
  return entries.filter(isColumn).map((entry) => ({ kind: "add", ...readPlaced(entry, flavour) }));
};

const readClause = ([first, ...clause]: Words, flavour: Flavour): Alteration[] => {
  const second = clause[0]?.key;
  const words = skipCondition(clause);
  const [name, rest] = takeName(words);
  switch (first?.key) {
    case "ADD":
      return readAdd(clause, flavour);
    case "MODIFY":
      return [{ kind: "change", name, ...readPlaced(words, flavour) }];
    case "CHANGE":
      return [{ kind: "change", name, ...readPlaced(rest, flavour) }];
    case "DROP":
      return isColumn(words) ? [{ kind: "drop", name }] : [];
    case "ALTER":
      return rest[0]?.key === "SET" && rest[1]?.key === "DEFAULT"
        ? [{ kind: "default", name, uses: columnsIn(expressionAt(rest, 2)) }]
        : [];
    case "RENAME":
      if (second === "COLUMN") return [{ kind: "rename", name, to: rest[1]?.name ?? "" }];
      return second === "INDEX" || second === "KEY" ? [] : [{ kind: "renameTable" }];
    case "EXCHANGE":
      return [{ kind: "exchange" }];
    case "CONVERT":
      if (second === "TO") return [{ kind: "convert", charset: charsetIn(clause) }];
      return [{ kind: second === "TABLE" ? "tableToPartition" : "partitionToTable" }];
    default:
      return [];
  }
};

export const readAlterations = (words: Words, nameAt: number, flavour: Flavour): Alteration[] => {
  const rest = afterName(words, nameAt);
  const clauses = split(rest[0]?.key === "WAIT" ? rest.slice(2) : skip(rest, "NOWAIT"));
  // The commas of these part names, which can look like clauses.
  const list = clauses.findIndex(
    ([first, second]) => first?.key === "ORDER" || (first?.key === "DROP" && second?.key === "PARTITION"),
  );
  return (list < 0 ? clauses : clauses.slice(0, list)).flatMap((clause) => readClause(clause, flavour));
};

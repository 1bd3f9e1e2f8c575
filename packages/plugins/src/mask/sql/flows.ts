/** Which columns a statement or trigger reads to make the value of each column that it writes. It errs towards more. */

import { find, flatten, namesIn, skip, split, takePath, type Word, type Words } from "./words.ts";

export interface Flow {
  /** The column written, by name or by index from 0. Undefined if it may be any. */
  readonly to: string | number | undefined;
  /** The names that its value is made from. Those in conditions only choose rows, and are left out. */
  readonly from: ReadonlyArray<string>;
  /** Whether it has a `*`, or the like, for every column. */
  readonly all: boolean;
  /** Whether its value is nothing but that one name, or that `*`. */
  readonly bare: boolean;
}

const CONDITION_STARTS = /^(WHERE|ON|USING|HAVING|ORDER|GROUP|LIMIT|FORCE|USE|RETURNING)$/;
const CONDITION_ENDS = /^(SELECT|SET|JOIN|UNION|EXCEPT|INTERSECT|DUPLICATE|SEPARATOR)$/;

const withoutConditions = (words: Words): Word[] => {
  let clause = "";
  return words.flatMap((word) => {
    if (CONDITION_STARTS.test(word.key)) clause = word.key;
    // After a join's condition, a comma leads to the next table.
    else if (CONDITION_ENDS.test(word.key) || (word.key === "," && /^(ON|USING|FORCE|USE)$/.test(clause))) clause = "";
    if (clause !== "") return [];
    return word.inner ? [word, ...withoutConditions(word.inner)] : [word];
  });
};

const BEFORE_STAR = /^(SELECT|ALL|DISTINCT|DISTINCTROW|HIGH_PRIORITY|STRAIGHT_JOIN|SQL_\w+|,|\.)$/;

const flowOf = (to: Flow["to"], expression: Words): Flow => {
  const words = withoutConditions(expression);
  const isStar = ({ key }: Word, at: number): boolean =>
    key === "TABLE" || (key === "*" && (at === 0 || BEFORE_STAR.test(words[at - 1]?.key ?? "")));
  const isColumn = ({ name }: Word, at: number): boolean =>
    name !== undefined && !/^[.(]$/.test(words[at + 1]?.key ?? "");
  return {
    to,
    from: words.filter(isColumn).map(({ name }) => name ?? ""),
    all: words.some(isStar),
    bare: takePath(expression)[1].length === 0 && !expression[0]?.inner,
  };
};

const readAssignments = (words: Words): Flow[] =>
  split(words.slice(0, find(words, "WHERE", "ORDER", "LIMIT", "RETURNING"))).map((assignment) => {
    const [path, rest] = takePath(assignment);
    return flowOf(path.at(-1)?.name, rest.slice(1));
  });

const isQuery = ({ key }: Word): boolean => /^(SELECT|WITH|TABLE)$/.test(key);
/** JSON_TABLE makes columns out of others, as a derived table does. */
const hasQuery = (words: Words): boolean =>
  withoutConditions(words).some((word) => isQuery(word) || word.key === "JSON_TABLE");

const readQuery = (words: Words, columns: ReadonlyArray<string> | undefined): Flow[] => {
  if (words.length === 1 && words[0]?.inner) return readQuery(words[0].inner, columns);
  if (words[0]?.key === "TABLE" && !hasQuery(words.slice(1)))
    return [{ to: undefined, from: [], all: true, bare: !columns }];
  const from = find(words, "FROM");
  // A union or a derived table can give a column another name or place.
  if (words[0]?.key !== "SELECT" || hasQuery(words.slice(from)) || find(words.slice(1, from), "SELECT") < from - 1) {
    return [{ ...flowOf(undefined, words), bare: false }];
  }
  const list = skip(words.slice(1, from), "ALL", "DISTINCT", "DISTINCTROW", "SQL_NO_CACHE");
  const flows = split(list).map((item, index) => flowOf(columns ? columns[index] : index, item));
  if (!flows.some(({ all }) => all)) return flows;
  return flows.map((flow) => ({ ...flow, to: undefined, bare: flow.bare && flows.length === 1 && !columns }));
};

/** Stands in `from` for a column of the written table that is known only by its index. No name has a NUL. */
export const nameForIndex = (index: number): string => `\0${index}`;

/** MySQL's `VALUES (...) AS new (a, b)` gives the inserted values other names, for ON DUPLICATE KEY UPDATE. */
const withoutAliases = (updates: Flow[], values: Words, columns: ReadonlyArray<string> | undefined): Flow[] => {
  const aliases = values.at(-3)?.key === "AS" ? namesIn(values.at(-1)) : [];
  const meant = (name: string): string[] => {
    const index = aliases.indexOf(name);
    return index < 0 ? [name] : [name, columns?.[index] ?? nameForIndex(index)];
  };
  return updates.map((flow) => ({ ...flow, from: flow.from.flatMap(meant) }));
};

/** Takes what follows the table's name. */
const readInsert = (afterName: Words): Flow[] => {
  const all = afterName[0]?.key === "PARTITION" ? afterName.slice(2) : afterName;
  const duplicate = all.findIndex(({ key }, at) => key === "ON" && all[at + 1]?.key === "DUPLICATE");
  const isList = all[0]?.inner !== undefined && !flatten(all[0].inner).some(isQuery);
  const columns = isList && all[0]?.inner?.length ? namesIn(all[0]) : undefined;
  const words = all.slice(isList ? 1 : 0, duplicate < 0 ? undefined : duplicate);
  const updates = duplicate < 0 ? [] : withoutAliases(readAssignments(all.slice(duplicate + 4)), words, columns);
  if (words[0]?.key === "SET") return [...readAssignments(words.slice(1)), ...updates];
  if (!/^VALUES?$/.test(words[0]?.key ?? "")) return [...readQuery(words, columns), ...updates];
  const values = words.flatMap(({ inner }) =>
    split(inner ?? []).flatMap((item, index) =>
      flatten(item).some(({ name }) => name) ? [flowOf(columns ? columns[index] : index, item)] : [],
    ),
  );
  return [...values, ...updates];
};

/** The INSERT or REPLACE among the words, as opposed to the functions of those names. */
const findInsert = (words: Words): [table: Word[], rest: Words] | undefined => {
  const at = words.findIndex(({ key }, index) => /^(INSERT|REPLACE)$/.test(key) && !words[index + 1]?.inner);
  if (at < 0) return undefined;
  return takePath(skip(words.slice(at + 1), "LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO"));
};

/** For an INSERT, REPLACE, UPDATE or LOAD, and a CREATE of a table or view from a query. */
export const readFlows = (words: Words, verb: string): Flow[] => {
  if (verb === "UPDATE") {
    const set = words.findLastIndex(({ key }) => key === "SET");
    const [tables, flows] = [words.slice(0, set), readAssignments(words.slice(set + 1))];
    return hasQuery(tables) ? [...flows, { ...flowOf(undefined, tables), bare: false }] : flows;
  }
  if (verb === "LOAD DATA") {
    const set = words.findLastIndex(({ key }, at) => key === "SET" && !/^CHAR(ACTER)?$/.test(words[at - 1]?.key ?? ""));
    return set < 0 ? [] : readAssignments(words.slice(set + 1));
  }
  const insert = verb === "INSERT" || verb === "REPLACE" ? findInsert(words) : undefined;
  if (insert) return readInsert(insert[1]);
  if (!/^(CREATE|ALTER) /.test(verb)) return [];
  const query = words.slice(find(words, "TABLE", "VIEW") + 1);
  return [{ ...flowOf(undefined, query), bare: false }];
};

/** A statement in a trigger's body. */
interface TriggerStep {
  /** The parts of a table's name; `own` for NEW; undefined if the values go where they cannot be followed. */
  readonly target: ReadonlyArray<string> | "own" | undefined;
  /** What it takes from the columns of NEW and OLD. */
  readonly fromRow: ReadonlyArray<Flow>;
  /** What it takes from the tables that it queries. */
  readonly fromQuery: ReadonlyArray<Flow>;
}

const rowColumns = (words: Words): string[] =>
  withoutConditions(words).flatMap((word, at, all) =>
    /^(new|old)$/.test(all[at - 2]?.name ?? "") && all[at - 1]?.key === "." && word.name ? [word.name] : [],
  );

const STEP_STARTS = ["INSERT", "REPLACE", "UPDATE", "DELETE", "SET", "SELECT", "CALL", "DECLARE", "SIGNAL"];

const readStep = (piece: Words): TriggerStep[] => {
  // What comes before the statement's first word is the condition of an IF or a loop.
  const start = piece.findIndex(({ key }, at) => STEP_STARTS.includes(key) && !piece[at + 1]?.inner);
  const words = start < 0 ? [] : piece.slice(start);
  const verb = words[0]?.key;
  if (verb === undefined || verb === "DELETE" || verb === "SIGNAL") return [];
  const from = rowColumns(words);
  const step = (target: TriggerStep["target"], flows: Flow[]): TriggerStep[] => {
    const ofRow = (flow: Flow): Flow => ({
      ...flow,
      all: false,
      from: flow.from.filter((name) => from.includes(name)),
    });
    return [{ target, fromRow: from.length > 0 ? flows.map(ofRow) : [], fromQuery: hasQuery(words) ? flows : [] }];
  };
  const texts = (path: Words): string[] => path.map(({ text }) => text);
  const insert = verb === "INSERT" || verb === "REPLACE" ? findInsert(words) : undefined;
  if (insert) return step(texts(insert[0]), readInsert(insert[1]));
  const [table, rest] = takePath(words.slice(1));
  if (verb === "UPDATE" && rest[0]?.key === "SET") return step(texts(table), readAssignments(rest.slice(1)));
  const setsNew = ([first, second]: Words): boolean => first?.name === "new" && second?.key === ".";
  if (verb === "SET" && split(words.slice(1)).every(setsNew)) return step("own", readAssignments(words.slice(1)));
  return step(undefined, [{ ...flowOf(undefined, words), bare: false }]);
};

export const readTriggerSteps = (words: Words): TriggerStep[] =>
  split(words.slice(find(words, "EACH")), ";").flatMap(readStep);

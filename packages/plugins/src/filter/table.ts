/** Whether the rows of a table are kept: by its name, unless they are known to be copies of excluded ones. */

import {
  analyzeStatement,
  type Decision,
  ProtocolError,
  type StatementChange,
  syntaxOf,
  type TableChange,
  Tokenizer,
} from "../api/index.ts";
import { isCatalog, label, reachFrom } from "../names/index.ts";
import type { Doubt } from "../verdicts/index.ts";
import { askAboutTable, settleTable } from "./left-out.ts";
import { type Filter, isWithheld, whyNotKept } from "./sides.ts";

const LATEST = { database: "", name: "" };
/** The first letters of INSERT, UPDATE, DELETE and REPLACE, in either case. */
const PLAIN_WRITES = new Set(Buffer.from("IUDRiudr"));

/**
 * In row format, CREATE TABLE ... SELECT is logged as a plain CREATE TABLE and then its rows, in the next transaction on
 * an older MySQL. The text that comes with the rows does not say how to read it, so that is kept from the CREATE.
 */
export const rememberSession = ({ memory, rules }: Filter, change: StatementChange): void => {
  if (rules.keepsAll) return;
  const { database, sqlMode, collation } = change.source;
  const session = { database, sqlMode: String(sqlMode), ...(collation !== undefined && { collation }) };
  memory.set(change, "session", LATEST, { session });
};

const mayCreate = (sql: Buffer): boolean => {
  if (PLAIN_WRITES.has(sql[0] as number)) return false;
  try {
    return /^(CREATE|SET)$/.test(new Tokenizer(sql).next().key);
  } catch (error) {
    if (error instanceof ProtocolError) return false;
    throw error;
  }
};

/** Says how the rows come from an excluded table, if the source logged the statement that made them. */
const findCopy = (filter: Filter, change: TableChange): string | undefined => {
  const sql = change.cause();
  if (!sql || !mayCreate(sql)) return undefined;
  const { source } = change;
  const { database = source.database, sqlMode = "0", collation } = filter.memory.get("session", LATEST)?.session ?? {};
  const cause = analyzeStatement(sql, syntaxOf({ database, sqlMode: BigInt(sqlMode), collation }, filter.context));
  if (cause.kind === "unknown")
    return `${label(change)} is filled by a statement that was not understood: ${cause.reason}`;
  if (cause.verb !== "CREATE TABLE") return undefined;
  const named = cause.references
    .filter(({ role }) => role === "reads")
    // The text has the source's names, and an earlier plugin may have renamed the database.
    .map(({ type, database, name }) => ({
      database: database === source.database ? change.database : database,
      name,
      how: type === "routine" ? ("calls" as const) : ("reads" as const),
    }));
  const throughPrograms = reachFrom(filter.memory, named).programs.flatMap(({ program }) => program.uses);
  const original = [...named, ...throughPrograms].find(
    (use) => use.how === "reads" && !isCatalog(use) && isWithheld(filter, use),
  );
  return (
    original && `${label(change)} is made as a copy from ${label(original)}, which is ${whyNotKept(filter, original)}`
  );
};

export const filterTable = (filter: Filter, change: TableChange): TableChange | undefined | Doubt<TableChange> => {
  const { rules, memory } = filter;
  if (!rules.keeps(change.database, change.name)) return undefined;
  const leftOut = memory.leftOut(change);
  if (leftOut?.settled && !leftOut.temporary) return undefined;
  if (leftOut && !leftOut.temporary) {
    const conclude = (decision: Decision | undefined): string[] => {
      settleTable(filter, change, change, decision ?? "drop");
      return [];
    };
    return { doubt: askAboutTable(change), keep: change, drop: undefined, conclude };
  }
  const copy = rules.keepsAll ? undefined : findCopy(filter, change);
  if (!copy) return change;
  const conclude = (decision: Decision | undefined): string[] => {
    if (decision === "drop") memory.update(change, "table", change, { leftOut: { onReplica: true, settled: true } });
    return [];
  };
  const advice = `--keep passes the copied rows on. --drop leaves the replica's table empty, and its later rows out too`;
  return { doubt: `${copy}. ${advice}`, keep: change, drop: undefined, conclude };
};

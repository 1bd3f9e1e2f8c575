/** A quick look at a query's tokens, to tell what the relay must parse from what it can pass on unread. */

import { ProtocolError } from "@binrelay/protocol";
import { type SqlSyntax, type Token, Tokenizer, tokenValue } from "@binrelay/protocol/sql";
import { POSITION_VARIABLES } from "./names.ts";

/** These are about the relay, whatever follows. On a server, a KILL would hit another connection of the same id. */
const OWN_HEAD =
  /^(KILL|PURGE|(START|STOP) (SLAVE|REPLICA|ALL)|SHOW ((BINARY|MASTER) LOGS|BINLOG EVENTS|(FULL )?PROCESSLIST|SLAVE|REPLICAS?|ALL (SLAVES|REPLICAS))) /;
/** Whoever sends these to the relay's address means the relay. On the source, RESET MASTER needs only RELOAD. */
const MANAGING_HEAD = /^(RESET (MASTER|BINARY|SLAVE|REPLICA)|CHANGE (MASTER|REPLICATION)|SHUTDOWN) /;
const POSITION_HEAD = /^SHOW ((MASTER|BINLOG|BINARY LOG) STATUS|((GLOBAL|SESSION|LOCAL) )?(VARIABLES|STATUS)) /;
const PARSED_HEAD = /^(SELECT|SET|SHOW|USE|COMMIT|ROLLBACK) /;
const VARIABLE_TABLE = /^(SESSION|GLOBAL)_(STATUS|VARIABLES)$/i;
const POSITION_TEXT = /^.(binlog.?_snapshot|gtid.?_(executed|binlog|current|slave))/i;
const HEAD_WORDS = 4;
const LONGEST_NAME = 64;
/** The body of one of these has semicolons of its own, and does not run now. */
const PROGRAMS = new Set(["PROCEDURE", "FUNCTION", "TRIGGER", "EVENT", "PACKAGE"]);
const SEMICOLON = ";";

export interface Outline {
  /** The first words of a statement in it that only the relay may answer. */
  own: string | undefined;
  /** Whether it may give a binlog position. Looked for throughout only if `thorough`. */
  readsPosition: boolean;
  /** Whether it is one statement, and not one that holds another as text. */
  isSingle: boolean;
  /** Whether it is of a kind that the relay's parser may know. */
  mayParse: boolean;
  /** Where that one statement starts, after any SET STATEMENT ... FOR. */
  start: number;
}

const variableName = (sql: Buffer, { start, end }: Token): string =>
  sql
    .toString("latin1", start, end)
    .toLowerCase()
    .replace(/^@@(\w+\.)?|`/g, "");

const scan = (sql: Buffer, syntax: SqlSyntax, thorough: boolean, found: Outline, depth: number): void => {
  const tokenizer = new Tokenizer(sql, syntax);
  const readsAll = thorough || sql.includes(SEMICOLON);
  statements: for (let token = tokenizer.next(), count = 0; token.kind !== "end"; token = tokenizer.next()) {
    if (token.key === SEMICOLON) continue;
    if (count++ > 0) found.isSingle = false;
    const verb = token.key;
    const holdsText = depth === 0 && (verb === "PREPARE" || verb === "EXECUTE");
    let head = "";
    let hasTable = false;
    let readsVariables = false;
    for (let words = 0; token.kind !== "end" && token.key !== SEMICOLON; token = tokenizer.next(), words++) {
      if (words < HEAD_WORDS) head += `${token.key} `;
      else if (!readsAll && !holdsText && (verb !== "SELECT" || (hasTable && token.key !== "DUAL"))) break;
      if (verb === "CREATE" && PROGRAMS.has(token.key)) return;
      if (verb === "SELECT" && token.key === "FROM") hasTable = true;
      else if (token.key === "DUAL") hasTable = false;
      found.readsPosition ||=
        token.kind === "systemVariable"
          ? POSITION_VARIABLES.has(variableName(sql, token))
          : token.key === "BINLOG_GTID_POS";
      if (thorough && verb === "SELECT") {
        const text = sql.toString("latin1", token.start, Math.min(token.end, token.start + LONGEST_NAME));
        readsVariables ||= VARIABLE_TABLE.test(text);
        found.readsPosition ||= readsVariables && POSITION_TEXT.test(text);
      }
      // MariaDB's JDBC driver gives any statement a timeout by SET STATEMENT ... FOR, so what follows is what counts.
      if (head === "SET STATEMENT ") {
        while (token.kind !== "end" && token.key !== "FOR") token = tokenizer.next();
        if (depth === 0) found.start = token.end;
        count--;
        continue statements;
      }
      if (holdsText && token.kind === "string") {
        found.isSingle = false;
        scan(tokenValue(sql, token), syntax, thorough, found, depth + 1);
      }
    }
    found.own ??= (OWN_HEAD.exec(head) ?? MANAGING_HEAD.exec(head))?.[1];
    found.readsPosition ||= POSITION_HEAD.test(head);
    found.mayParse = !hasTable && PARSED_HEAD.test(head);
    if (!readsAll) return;
  }
};

export const outlineOf = (sql: Buffer, syntax: SqlSyntax, thorough: boolean): Outline => {
  const found: Outline = { own: undefined, readsPosition: false, isSingle: true, mayParse: false, start: 0 };
  try {
    scan(sql, syntax, thorough, found, 0);
  } catch (error) {
    // A quote that is never closed is for the server to report.
    if (!(error instanceof ProtocolError)) throw error;
  }
  return found;
};

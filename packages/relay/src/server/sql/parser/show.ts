/** SHOW, in the older and the newer spellings of both flavours. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import type { Cursor } from "./cursor.ts";
import { parseExpression } from "./expression.ts";
import type { Statement } from "./syntax.ts";

/** The statements that are nothing but their words. */
const PHRASES: Readonly<Record<string, Statement>> = {
  "BINARY LOGS": { kind: "showLogs" },
  "MASTER LOGS": { kind: "showLogs" },
  "MASTER STATUS": { kind: "showLogStatus" },
  "BINLOG STATUS": { kind: "showLogStatus" },
  "BINARY LOG STATUS": { kind: "showLogStatus" },
  "SLAVE HOSTS": { kind: "showReplicas", spelling: "slave" },
  "REPLICA HOSTS": { kind: "showReplicas", spelling: "slave" },
  REPLICAS: { kind: "showReplicas", spelling: "replica" },
  "SLAVE STATUS": { kind: "showSourceStatus", spelling: "slave", all: false },
  "REPLICA STATUS": { kind: "showSourceStatus", spelling: "replica", all: false },
  "ALL SLAVES STATUS": { kind: "showSourceStatus", spelling: "slave", all: true },
  "ALL REPLICAS STATUS": { kind: "showSourceStatus", spelling: "slave", all: true },
  PROCESSLIST: { kind: "showProcesses", full: false },
  "FULL PROCESSLIST": { kind: "showProcesses", full: true },
  "GRANTS FOR CURRENT_USER ( )": { kind: "showGrants" },
  "GRANTS FOR CURRENT_USER": { kind: "showGrants" },
  GRANTS: { kind: "showGrants" },
  WARNINGS: { kind: "showWarnings" },
  ERRORS: { kind: "showWarnings" },
};

export const parseShow = (cursor: Cursor): Statement => {
  const fixed = PHRASES[cursor.acceptOne(...Object.keys(PHRASES)) ?? ""];
  if (fixed?.kind === "showSourceStatus") skipDefaultChannel(cursor);
  if (fixed !== undefined) return fixed;
  if (cursor.accept("BINLOG", "EVENTS")) {
    const file = cursor.accept("IN") ? cursor.string() : undefined;
    const from = Math.max(cursor.accept("FROM") ? cursor.count() : 0, FIRST_EVENT_OFFSET);
    return { kind: "showEvents", file, from, limit: cursor.limit() };
  }
  const scope = cursor.acceptOne("GLOBAL", "SESSION", "LOCAL") === "GLOBAL" ? "global" : "session";
  const table = cursor.acceptOne("VARIABLES", "STATUS");
  if (table === undefined) throw cursor.unsupported();
  const like = cursor.accept("LIKE") ? cursor.string() : undefined;
  const where = like === undefined && cursor.accept("WHERE") ? parseExpression(cursor) : undefined;
  return { kind: table === "STATUS" ? "showStatus" : "showVariables", scope, like, where };
};

/** The relay has one source, which is the channel without a name. */
export const skipDefaultChannel = (cursor: Cursor): void => {
  if (cursor.accept("FOR", "CHANNEL") && cursor.string() !== "") throw cursor.unsupported();
};

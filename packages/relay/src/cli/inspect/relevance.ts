/** What an event has to do with the tables that were asked for. */

import { EventType } from "@binrelay/protocol/binlog";
import { clientCollationOf, decodeQuery, sqlModeOf } from "@binrelay/protocol/events";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import { charsetOfCollation, decodeTableName, rowOperationOf } from "@binrelay/protocol/rows";
import { analyzeStatement } from "@binrelay/protocol/sql";
import type { TableTest } from "../../recovery/index.ts";
import type { Tables } from "./tables.ts";

export type Relevance =
  /** It changes one of them, or may. */
  | "wanted"
  | "unwanted"
  /** It belongs to the statement that follows. */
  | "context"
  /** It belongs to the transaction as a whole. */
  | "frame";

const ofStatement = ({ bytes, format }: BinlogEvent, test: TableTest): Relevance => {
  const { sql, status, database } = decodeQuery(bytes, format);
  const charset = charsetOfCollation(clientCollationOf(status) ?? 0);
  const statement = analyzeStatement(sql, { database, charset, sqlMode: sqlModeOf(status), flavour: format.flavour });
  if (statement.kind === "control") return "frame";
  if (statement.kind === "unknown" || statement.kind === "call") return "wanted";
  const changed = statement.references.filter(({ role }) => role === "changes");
  return changed.some((object) => test(object.database, object.name)) ? "wanted" : "unwanted";
};

export const relevanceOf = (event: BinlogEvent, tables: Tables, test: TableTest): Relevance => {
  if (event.type === EventType.TableMap || rowOperationOf(event.type)) {
    const name = event.type === EventType.TableMap ? decodeTableName(event.body) : tables.nameFor(event);
    return !name || test(name.database, name.table) ? "wanted" : "unwanted";
  }
  switch (event.type) {
    case EventType.Query:
    case EventType.QueryCompressed:
    case EventType.ExecuteLoadQuery:
      return ofStatement(event, test);
    case EventType.Incident:
      return "wanted";
    case EventType.Intvar:
    case EventType.Rand:
    case EventType.UserVar:
    case EventType.BeginLoadQuery:
    case EventType.AppendBlock:
    case EventType.AnnotateRows:
    case EventType.RowsQuery:
      return "context";
    default:
      return "frame";
  }
};

/** Turns the events of committed transactions into change events, and halts at what cannot be given as rows. */

import { ProtocolError } from "@binrelay/protocol";
import { EventFlag, EventType, eventFlags, eventServerId, eventTimestamp } from "@binrelay/protocol/binlog";
import { clientCollationOf, decodeMysqlGtid, decodeQuery, isQuery, sqlModeOf } from "@binrelay/protocol/events";
import { charsetOfCollation, decodeRowsEvent, readTableId, rowOperationOf } from "@binrelay/protocol/rows";
import { analyzeStatement } from "@binrelay/protocol/sql";
import { shownSql } from "../feed/index.ts";
import { digestOf } from "./decisions.ts";
import { isControl, type LoggedEvent } from "./events.ts";
import {
  type ChangeEncoder,
  type EventSource,
  isSystemDatabase,
  MAX_ROW_LENGTH,
  type MappedTable,
  type Rest,
  type TableEncoders,
} from "./format/index.ts";
import type { Outcome } from "./outcome.ts";
import { halt } from "./stop.ts";

export interface TranslatorOptions {
  readonly tables: TableEncoders;
  readonly changes: ChangeEncoder;
  /** The source's lower_case_table_names. */
  readonly lowerCaseTableNames: number;
}

interface TransactionTerms {
  readonly file: string;
  readonly gtid: string | undefined;
  readonly outcome: Outcome | undefined;
  /** The subjects that the operator dropped. */
  readonly dropped: ReadonlyArray<string>;
  /** For a snapshot's rows: its position in `file`. */
  readonly snapshotAt?: number | undefined;
}

const MYSQL_GTIDS: ReadonlyArray<number> = [EventType.Gtid, EventType.AnonymousGtid, EventType.TaggedGtid];

/** They change no row, or do so only through a statement that follows them. */
const HARMLESS: ReadonlySet<number> = new Set([
  EventType.MariadbGtid,
  EventType.Xid,
  EventType.XaPrepare,
  EventType.AnnotateRows,
  EventType.RowsQuery,
  EventType.Intvar,
  EventType.Rand,
  EventType.UserVar,
  EventType.BeginLoadQuery,
  EventType.AppendBlock,
  EventType.DeleteFile,
  EventType.TransactionContext,
  EventType.ViewChange,
  EventType.Ignorable,
]);

/** Statements that write no rows, whatever else they say. */
const WRITES_NO_ROWS = /^\s*(ALTER|DROP|RENAME|GRANT|REVOKE|CREATE(?![\s\S]*\b(SELECT|VALUES)\b))\b/i;
/** The ids under which a server logs a rows event that only ends a statement. */
const NO_TABLE: ReadonlyArray<number> = [2 ** 24 - 1, 2 ** 32 - 1, 2 ** 48 - 1];
const MAX_TABLES = 65_536;

const subjectOfTable = ({ database, table }: MappedTable): string => `table ${database}.${table}`;

/** Where the table's rows cannot be read, halts with the table as the subject. */
const blaming = (table: MappedTable, read: () => Rest): Rest => {
  try {
    const rest = read();
    return rest && ((): Rest => blaming(table, rest));
  } catch (error) {
    const subject = subjectOfTable(table);
    throw error instanceof ProtocolError ? halt(`${subject}: ${error.message}`, { subject }) : error;
  }
};

/** Takes the events of one transaction in turn. Throws a `StreamStop` or a `ProtocolError`. */
export class Translator {
  private readonly tableMaps = new Map<number, MappedTable>();
  private number = -1;
  private thread: number | undefined;
  private committedAt: number | undefined;

  constructor(
    private readonly options: TranslatorOptions,
    private readonly terms: TransactionTerms,
  ) {}

  take(event: LoggedEvent): Rest {
    const { type, format } = event;
    this.number++;
    if (rowOperationOf(type)) return this.rows(event);
    if (type === EventType.TableMap) this.tableMap(event);
    else if (HARMLESS.has(type)) return undefined;
    else if (isQuery(type)) this.query(event);
    else if (MYSQL_GTIDS.includes(type)) {
      this.committedAt = Number(decodeMysqlGtid(event.bytes, format).originalCommitTime ?? 0) || undefined;
    } else if (type === EventType.Incident) {
      this.haltUnlessDropped("incident", "the source logged an incident: it changed data that its binlog lacks");
    } else if (!(eventFlags(event.bytes) & EventFlag.ignorable)) {
      this.haltUnlessDropped(`event ${type}`, `it holds an event of the unknown type ${type}`);
    }
    return undefined;
  }

  private haltUnlessDropped(subject: string, reason: string, statement?: string): void {
    if (!this.terms.dropped.includes(subject)) throw halt(reason, { subject, statement });
  }

  private tableMap({ body, format }: LoggedEvent): void {
    const mapped = this.options.tables.of(body, format.flavour);
    if (this.tableMaps.set(readTableId(body), mapped).size <= MAX_TABLES) return;
    throw new ProtocolError(`it names over ${MAX_TABLES} tables`);
  }

  private rows(event: LoggedEvent): Rest {
    const rows = decodeRowsEvent(event.type, event.body);
    const mapped = this.tableMaps.get(rows.tableId);
    if (mapped === undefined) {
      if (NO_TABLE.includes(rows.tableId)) return undefined;
      throw new ProtocolError(`rows of table id ${rows.tableId} come without their Table_map`);
    }
    const { outcome, dropped } = this.terms;
    if (mapped.isSystem || outcome?.undoes(this.number)) return undefined;
    if (dropped.length > 0 && dropped.includes(subjectOfTable(mapped))) return undefined;
    const tooLarge = (stored: Buffer): void => {
      const why = `a row would take over ${MAX_ROW_LENGTH} characters of JSON`;
      const advice = "raise limits.threadMemory, or list the column in the stream's omit";
      this.haltUnlessDropped(digestOf(stored), `${subjectOfTable(mapped)}: ${why}; ${advice}`);
    };
    const source = this.sourceOf(event, this.thread);
    return blaming(mapped, () => this.options.changes.rows(mapped.encoder(), rows, source, tooLarge));
  }

  private query(event: LoggedEvent): void {
    const { flavour } = event.format;
    const { sql, database, status, threadId } = decodeQuery(event.bytes, event.format);
    // MariaDB logs no BEGIN, so Debezium knows no thread there.
    if (flavour === "mysql") this.thread = threadId;
    if (isControl(sql)) return;
    const { lowerCaseTableNames, changes } = this.options;
    const collation = clientCollationOf(status);
    const analysis = analyzeStatement(sql, {
      database,
      flavour,
      sqlMode: sqlModeOf(status),
      charset: collation === undefined ? "utf8mb4" : charsetOfCollation(collation),
      foldCase: lowerCaseTableNames !== 0,
    });
    if (analysis.kind === "unknown") {
      if (WRITES_NO_ROWS.test(sql.toString("latin1"))) return;
      this.haltUnlessDropped(digestOf(sql), `a statement that may change rows is not understood: ${analysis.reason}`);
      return;
    }
    const changed = analysis.references.filter((each) => each.role === "changes" && !isSystemDatabase(each.database));
    if (analysis.kind === "call" || (analysis.kind === "data" && changed.length > 0)) {
      const reason = "the source logged a statement in place of its rows; set binlog_format=ROW there, in each session";
      this.haltUnlessDropped(digestOf(sql), reason, shownSql(sql).text);
    } else if (analysis.verb.startsWith("TRUNCATE")) {
      const stored = (name: string): string => (lowerCaseTableNames === 1 ? name.toLowerCase() : name);
      const exact = this.sourceOf(event, undefined);
      // Debezium times a statement to the millisecond.
      const source = { ...exact, microseconds: exact.microseconds - (exact.microseconds % 1000) };
      for (const { database, name } of changed) {
        changes.truncate(stored(database), stored(name), source);
      }
    }
  }

  private sourceOf({ run, at, format, offset }: LoggedEvent, thread: number | undefined): EventSource {
    const { file, gtid, snapshotAt } = this.terms;
    const isSnapshot = snapshotAt !== undefined;
    return {
      flavour: format.flavour,
      microseconds: this.committedAt ?? eventTimestamp(run, at) * 1e6,
      isSnapshot,
      serverId: isSnapshot ? 0 : eventServerId(run, at),
      gtid,
      file,
      offset: snapshotAt ?? offset,
      thread: isSnapshot ? undefined : thread,
    };
  }
}

/** The events that carry SQL: Query, MariaDB's Query_compressed, and Execute_load_query. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import { EventType, eventType, type Format } from "../index.ts";
import { decompressPart } from "../rows/index.ts";
import { type EventContent, expectPostHeader, readBody } from "./body.ts";
import { decodeStatusVariables, encodeStatusVariables, type StatusVariable } from "./status-variables.ts";

/** What LOAD DATA adds to a query. */
interface LoadData {
  /** That of the blocks that hold the file. */
  readonly fileId: number;
  /** The part of the SQL, from INFILE to INTO, that a replica replaces to name its own copy of the file. */
  readonly clauseStart: number;
  readonly clauseEnd: number;
  /** What a duplicate key means: 0 an error, 1 ignore, 2 replace. */
  readonly duplicates: number;
}

export interface Query {
  readonly threadId: number;
  readonly executionSeconds: number;
  /** The error that the statement ended with on the source, which a replica expects as well. */
  readonly errorCode: number;
  readonly status: ReadonlyArray<StatusVariable>;
  /** The default database; empty for none. */
  readonly database: string;
  /** Never compressed. */
  readonly sql: Buffer;
  readonly load?: LoadData | undefined;
}

const POST_HEADER_LENGTH = 13;
const LOAD_POST_HEADER_LENGTH = 26;
const MAX_DATABASE_BYTES = 0xff;
const MAX_STATUS_BYTES = 0xffff;

export const isQuery = (type: number): boolean =>
  type === EventType.Query || type === EventType.QueryCompressed || type === EventType.ExecuteLoadQuery;

/** Decodes one whole event of any of the three types. */
export const decodeQuery = (event: Buffer, format: Format): Query => {
  const reader = readBody(event, format);
  const type = eventType(event);
  const loads = type === EventType.ExecuteLoadQuery;
  expectPostHeader(event, format, loads ? LOAD_POST_HEADER_LENGTH : POST_HEADER_LENGTH);
  const threadId = reader.u32();
  const executionSeconds = reader.u32();
  const databaseLength = reader.u8();
  const errorCode = reader.u16();
  const statusLength = reader.u16();
  const load = loads
    ? { fileId: reader.u32(), clauseStart: reader.u32(), clauseEnd: reader.u32(), duplicates: reader.u8() }
    : undefined;
  const status = decodeStatusVariables(new ByteReader(event, reader.skip(statusLength), reader.offset));
  const database = reader.text(databaseLength);
  reader.skip(1);
  const sql = type === EventType.QueryCompressed ? decompressPart(reader.rest()) : reader.rest();
  if (load && (load.clauseStart > load.clauseEnd || load.clauseEnd > sql.length)) {
    throw new ProtocolError("the file name of a LOAD DATA lies outside its text");
  }
  return { threadId, executionSeconds, errorCode, status, database, sql, load };
};

/** As a Query or an Execute_load_query event. */
export const encodeQuery = (query: Query): EventContent => {
  const { load, sql } = query;
  const status = encodeStatusVariables(query.status);
  const database = Buffer.from(query.database);
  if (database.length > MAX_DATABASE_BYTES || database.includes(0)) {
    throw new ProtocolError(`a database name must be at most ${MAX_DATABASE_BYTES} bytes, with no NUL`);
  }
  if (status.length > MAX_STATUS_BYTES) throw new ProtocolError("the status variables do not fit in a Query event");
  const writer = new ByteWriter(LOAD_POST_HEADER_LENGTH + status.length + database.length + 1 + sql.length)
    .u32(query.threadId)
    .u32(query.executionSeconds)
    .u8(database.length)
    .u16(query.errorCode)
    .u16(status.length);
  if (load) writer.u32(load.fileId).u32(load.clauseStart).u32(load.clauseEnd).u8(load.duplicates);
  writer.bytes(status).terminated(database).bytes(sql);
  return { type: load ? EventType.ExecuteLoadQuery : EventType.Query, body: writer.finish() };
};

/** A DROP of several tables, sequences or views is logged with one of these errors if only some of them exist. */
const UNKNOWN_OBJECT_ERRORS: ReadonlySet<number> = new Set([1051, 4091, 4092]);

/**
 * The query with other SQL. For LOAD DATA, the file clause is found again in the new text. A DROP that gains
 * `IF EXISTS` no longer fails over what is missing, so a replica must not expect it to.
 */
export const withSql = (query: Query, sql: Buffer): Query => {
  const { load } = query;
  if (UNKNOWN_OBJECT_ERRORS.has(query.errorCode) && /\sIF\s+EXISTS\s/i.test(sql.toString("latin1"))) {
    return { ...query, sql, errorCode: 0 };
  }
  if (!load) return { ...query, sql };
  const clause = query.sql.subarray(load.clauseStart, load.clauseEnd);
  const clauseStart = sql.indexOf(clause);
  if (clauseStart < 0) throw new ProtocolError(`a LOAD DATA statement must keep the words "${clause.toString()}"`);
  return { ...query, sql, load: { ...load, clauseStart, clauseEnd: clauseStart + clause.length } };
};

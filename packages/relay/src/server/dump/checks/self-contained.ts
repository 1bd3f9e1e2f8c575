/**
 * Whether a stretch of a log creates every table that it changes. An empty server can apply only such a
 * stretch. On a server that already has its rows, each CREATE TABLE replaces the table, or fails.
 */

import { ProtocolError } from "@binrelay/protocol";
import { EventType, eventBody, eventLength, eventType } from "@binrelay/protocol/binlog";
import { decodeQuery, isQuery } from "@binrelay/protocol/events";
import { decodeTableName } from "@binrelay/protocol/rows";
import { analyzeStatement, type Reference, type UnderstoodStatement } from "@binrelay/protocol/sql";
import { Effect, type Scope, Stream } from "effect";
import type { Chunk, Log, LogError, Position } from "../../../log/index.ts";

/** The replica hears nothing while the log is read, and gives up after a minute by default. */
const MAX_BYTES = 2 ** 30;
const MAX_NAMES = 100_000;
const MAX_INDIRECT = 10_000;

const keyOf = (database: string, table: string): string => `${database}\0${table}`;

/** What is new or gone after the statement, whatever the server held before. */
const startedAfresh = (statement: UnderstoodStatement): ReadonlyArray<Reference> => {
  const { verb, temporary, conditionAt, operations, references, renamedTo } = statement;
  if (renamedTo !== undefined) return [renamedTo];
  if (temporary || !/^(CREATE|DROP) (DATABASE|TABLE|SEQUENCE)$/.test(verb)) return [];
  // A replica passes over the CREATE of a database that it has.
  const isUnconditional = conditionAt !== undefined && verb !== "CREATE DATABASE";
  return isUnconditional || operations.includes("drop") ? references.filter(({ role }) => role === "changes") : [];
};

export class FreshTables {
  /** A database is listed as a table without a name. */
  private readonly fresh = new Set<string>();
  /** What triggers, routines and views use, of the tables not known to be fresh. A statement may reach them unseen. */
  private readonly indirect: Array<Reference> = [];
  private readonly routines = new Set<string>();
  private hasUnreadBody = false;

  /** False at the first event that uses any other table. Throws a `ProtocolError` for one that cannot be decoded. */
  cover({ bytes, head: { format } }: Chunk): boolean {
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      const type = eventType(bytes, at);
      // MySQL's compressed transactions are not looked into.
      if (type === EventType.TransactionPayload) return false;
      if (type === EventType.TableMap) {
        const { database, table } = decodeTableName(eventBody(bytes, at, format.checksummed));
        if (!this.has(database, table)) return false;
      } else if (isQuery(type)) {
        const { sql, database } = decodeQuery(bytes.subarray(at, at + eventLength(bytes, at)), format);
        if (!this.coverStatement(sql, database)) return false;
      }
    }
    return this.fresh.size + this.routines.size <= MAX_NAMES && this.indirect.length <= MAX_INDIRECT;
  }

  private has(database: string, table: string): boolean {
    return this.fresh.has(keyOf(database, "")) || this.fresh.has(keyOf(database, table));
  }

  coverStatement(sql: Buffer, database: string): boolean {
    const statement = analyzeStatement(sql, { database });
    if (statement.kind === "unknown" || statement.kind === "call") return false;
    const { kind, verb, references, items } = statement;
    if (verb === "RENAME TABLE") return items.every(({ references: [from, to] }) => this.coverRename(from, to));
    for (const { database, name } of startedAfresh(statement)) this.fresh.add(keyOf(database, name));
    if (kind === "definition") this.noteIndirect(statement);
    if (kind === "data" && !this.coverIndirect(references)) return false;
    const dependsOnRows = kind === "data" || (kind === "definition" && !/^(CREATE|DROP) /.test(verb));
    const isCovered = ({ type, role, database, name }: Reference): boolean =>
      type !== "table" || (role !== "changes" && role !== "reads") || this.has(database, name);
    return !dependsOnRows || references.every(isCovered);
  }

  private noteIndirect({ verb, references, bodyProblem }: UnderstoodStatement): void {
    if (!/^(CREATE|ALTER) (TRIGGER|FUNCTION|PROCEDURE|PACKAGE|VIEW)/.test(verb)) return;
    this.hasUnreadBody ||= bodyProblem !== undefined;
    for (const reference of references) {
      const { type, role, database, name } = reference;
      if (type === "routine" && role === "changes") this.routines.add(keyOf(database, name));
      else if ((role === "mentions" || role === "needs") && !this.defines(reference)) this.indirect.push(reference);
    }
  }

  /** A change that is logged as a statement runs the replica's own triggers and routines. */
  private coverIndirect(references: ReadonlyArray<Reference>): boolean {
    const used = [...this.indirect.splice(0), ...references.filter(({ type }) => type === "routine")];
    return !this.hasUnreadBody && used.every((reference) => this.defines(reference));
  }

  private defines({ type, database, name }: Reference): boolean {
    if (type === "routine") return this.routines.has(keyOf(database, name));
    return type !== "table" || this.has(database, name);
  }

  /** A rename onto a table that exists fails. */
  private coverRename(from: Reference | undefined, to: Reference | undefined): boolean {
    if (from === undefined || to === undefined || !this.has(from.database, from.name)) return false;
    this.fresh.add(keyOf(to.database, to.name));
    return true;
  }
}

/** Of the stretch from `from` to the start of the file numbered `untilFile`, or to the log's end. False if in doubt. */
export const isSelfContained = Effect.fnUntraced(function* (
  log: Log,
  from: Position,
  untilFile: number,
): Effect.fn.Return<boolean, LogError, Scope.Scope> {
  const tables = new FreshTables();
  let bytesRead = 0;
  let isCovered = true;
  const take = (chunk: Chunk): boolean => {
    bytesRead += chunk.length;
    try {
      isCovered = bytesRead <= MAX_BYTES && tables.cover(chunk);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      isCovered = false;
    }
    log.io.buffers.recycle(chunk.bytes);
    return isCovered;
  };
  const reader = yield* log.reader("the check of a replica with an empty position");
  yield* Stream.runForEachWhile(reader.stream(from, { follow: false }), (step) =>
    Effect.succeed(step._tag === "Events" ? step.chunk.file.number < untilFile && take(step.chunk) : true),
  );
  return isCovered;
}, Effect.scoped);

/** The Query events that frame a transaction. No plugin sees them. */

import { HEADER_LENGTH } from "@binrelay/protocol/binlog";
import { encodeQuery, type Query, StatusCode } from "@binrelay/protocol/events";
import { bodyEnd, holds, type SourceEvent } from "./source-event.ts";

/** As the servers word them. */
const LOGGED = /^((BEGIN|COMMIT|ROLLBACK)$|(ROLLBACK TO|SAVEPOINT|XA) )/;
const ANY_WORDING = /^\s*(BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE\s+SAVEPOINT|START\s+TRANSACTION|XA)\b/i;

const firstWords = (sql: Buffer): string => sql.toString("latin1", 0, 64);

export const isControl = (sql: Buffer): boolean => LOGGED.test(firstWords(sql));

export const actsAsControl = (sql: Buffer): boolean => ANY_WORDING.test(firstWords(sql));

/** The thread id and execution time, which open a Query's body and differ from one BEGIN to the next. */
export const SESSION_LENGTH = 8;

/** Takes database names, which a feed may have dropped or renamed, out of such events. Remembers the last BEGIN. */
export class ControlQueries {
  #source: Buffer = Buffer.alloc(0);
  #cleaned: Buffer | undefined;

  /** The new body, short of its first `SESSION_LENGTH` bytes. */
  clean(event: SourceEvent, query: Query): Buffer {
    const status = query.status.filter(({ code }) => code !== StatusCode.updatedDatabases);
    const cleaned = encodeQuery({ ...query, status, database: "" }).body.subarray(SESSION_LENGTH);
    if (firstWords(query.sql) === "BEGIN") {
      this.#source = Buffer.from(event.bytes.subarray(event.at + HEADER_LENGTH + SESSION_LENGTH, bodyEnd(event)));
      this.#cleaned = cleaned;
    }
    return cleaned;
  }

  /** What `clean` would give, if the event is like the last BEGIN. */
  recall(event: SourceEvent): Buffer | undefined {
    const from = event.at + HEADER_LENGTH + SESSION_LENGTH;
    return holds(event.bytes, from, bodyEnd(event), this.#source) ? this.#cleaned : undefined;
  }
}

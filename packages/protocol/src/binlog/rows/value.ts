/** What a cell decodes to, and the contract of the code that converts one type of column. */

import type { Column } from "./column.ts";
import type { JsonDocument, JsonEdits } from "./json.ts";

/** An integer with its top bit set, from a source that does not log whether the column is signed. */
export class AmbiguousInteger {
  constructor(
    readonly signed: bigint,
    readonly unsigned: bigint,
  ) {}

  toString(): string {
    return `${this.signed} (${this.unsigned})`;
  }
}

/**
 * | Column | Value |
 * |---|---|
 * | integer | `number`; `bigint` for BIGINT; `AmbiguousInteger` where it depends on a signedness that is not logged |
 * | float, double, year | `number` |
 * | bit | `bigint` |
 * | decimal, date, time, datetime, timestamp | `string` as SELECT gives it, timestamps in UTC |
 * | char, varchar, blob | `string`; `Buffer` if binary, or if the character set is not logged or cannot give the text |
 * | enum | the label; its `number` from 1 if labels are not logged |
 * | set | the labels; a `bigint` mask if they are not logged |
 * | json | `JsonDocument`, or `JsonEdits` after a partial update. JSON text in a `string` also encodes |
 * | geometry | `Buffer`: a four-byte SRID, then WKB |
 * | vector | `Float32Array` |
 */
export type Value =
  | null
  | number
  | bigint
  | string
  | Buffer
  | readonly string[]
  | Float32Array
  | AmbiguousInteger
  | JsonDocument
  | JsonEdits;

/** The bytes here are a value's own, without the length that precedes those of variable size. */
export interface ValueCodec {
  /** The size of every value in the column. Absent for types whose values state their size. */
  readonly width?: (column: Column) => number;
  decode(bytes: Buffer, column: Column): Value;
  /** Undefined if the column cannot hold the value as it is. */
  encode(value: Value, column: Column): Buffer | undefined;
}

/** The choices in Debezium's format. */

export interface FormatOptions {
  /** As Debezium's `decimal.handling.mode`. */
  readonly decimals: "precise" | "string" | "double";
  /** As its `bigint.unsigned.handling.mode`. */
  readonly unsignedBigint: "long" | "precise";
  readonly tombstones: boolean;
  readonly truncates: boolean;
  /** `DB.TABLE.COLUMN`, with `*` for any text. The binlog cannot tell a BOOLEAN from a TINYINT. */
  readonly booleans: ReadonlyArray<string>;
  /** The columns to leave out of `before` and `after`, named likewise. The binlog need not have them. */
  readonly omit: ReadonlyArray<string>;
}

/** Each type of column as the JSON that Debezium gives it by default. */

import { ProtocolError } from "@binrelay/protocol";
import { type Cell, type Column, columnLabel, shortestFloat } from "@binrelay/protocol/rows";
import { dateEncoder, datetimeEncoder, encodeTime, timestampEncoder } from "./moments.ts";
import type { FormatOptions } from "./options.ts";

/** Takes a cell that is not NULL. Throws a `ProtocolError`, which never quotes the value. */
export type ValueEncoder = (cell: Cell) => string;

const base64 = (bytes: Buffer): string => `"${bytes.toString("base64")}"`;

/** The fewest bytes that hold it in two's complement, big-endian: Kafka Connect's Decimal. */
const unscaled = (value: bigint): string => {
  const bits = (value < 0n ? ~value : value).toString(2).length;
  const bytes = Math.floor(bits / 8) + 1;
  const hex = BigInt.asUintN(8 * bytes, value).toString(16);
  return base64(Buffer.from(hex.padStart(2 * bytes, "0"), "hex"));
};

const DECIMALS: Readonly<Record<FormatOptions["decimals"], ValueEncoder>> = {
  precise: ({ value }) => unscaled(BigInt((value as string).replace(".", ""))),
  string: ({ value }) => `"${value}"`,
  double: ({ value }) => String(Number(value)),
};

const plain: ValueEncoder = ({ value }) => String(value);

const integerEncoder = ({ length, unsigned }: Column, { unsignedBigint }: FormatOptions): ValueEncoder => {
  if (length < 8 || !unsigned) return plain;
  if (unsignedBigint === "precise") return ({ value }) => unscaled(value as bigint);
  return ({ value }) => String(BigInt.asIntN(64, value as bigint));
};

export const encodeBoolean: ValueEncoder = ({ value }) => (Number(value) === 0 ? "false" : "true");

const unreadable = (column: Column, why: string): ProtocolError =>
  new ProtocolError(`column ${columnLabel(column)} ${why}`);

const encodeText: ValueEncoder = ({ value, column }) => {
  if (typeof value === "string") return JSON.stringify(value);
  throw unreadable(column, `holds bytes that are no text in its character set, ${column.charset ?? column.collation}`);
};

const encodeEnum: ValueEncoder = (cell) => (cell.value === 0 ? '""' : encodeText(cell));

const encodeSet: ValueEncoder = ({ value, column }) => {
  if (Array.isArray(value)) return JSON.stringify(value.join(","));
  throw unreadable(column, "holds a member that has no label");
};

const STRING_OR_SPACE = /("[^"\\]*(?:\\.[^"\\]*)*")| /g;

const encodeJson: ValueEncoder = ({ value }) => JSON.stringify(String(value).replace(STRING_OR_SPACE, "$1"));

const SRID_LENGTH = 4;
/** In WKB, after the byte order and the type. The servers store it little-endian. */
const POINT = { x: 5, y: 13, length: 21 } as const;

const geometryEncoder =
  (isPoint: boolean): ValueEncoder =>
  ({ value }) => {
    const stored = value as Buffer;
    const wkb = stored.subarray(SRID_LENGTH);
    const fields = `"wkb":${base64(wkb)},"srid":${(wkb.length > 0 && stored.readInt32LE()) || null}`;
    if (!isPoint) return `{${fields},"extensions":null}`;
    const at = (offset: number): string => JSON.stringify(wkb.length < POINT.length ? null : wkb.readDoubleLE(offset));
    return `{"x":${at(POINT.x)},"y":${at(POINT.y)},${fields}}`;
  };

const encodeVector: ValueEncoder = ({ value, column }) => {
  if (value instanceof Float32Array) return JSON.stringify(Array.from(value, shortestFloat));
  throw unreadable(column, "holds no vector");
};

/** Debezium adds 1900 to the stored byte, even to the zero year's. */
const ZERO_YEAR = 1900;

export const valueEncoder = (column: Column, options: FormatOptions): ValueEncoder => {
  switch (column.type) {
    case "integer":
      return integerEncoder(column, options);
    case "decimal":
      return DECIMALS[options.decimals];
    case "float":
    case "double":
      return ({ value }) => JSON.stringify(value);
    case "bit":
      return column.length === 1 ? encodeBoolean : ({ bytes }) => base64(Buffer.from(bytes as Buffer).reverse());
    case "year":
      return ({ value }) => String(value || ZERO_YEAR);
    case "date":
      return dateEncoder(column);
    case "time":
      return encodeTime;
    case "datetime":
      return datetimeEncoder(column);
    case "timestamp":
      return timestampEncoder(column);
    case "char":
    case "varchar":
    case "blob":
      return column.charset === "binary" ? ({ value }) => base64(value as Buffer) : encodeText;
    case "enum":
      return encodeEnum;
    case "set":
      return encodeSet;
    case "json":
      return encodeJson;
    case "geometry":
      return geometryEncoder(column.geometryType?.toLowerCase() === "point");
    case "vector":
      return encodeVector;
  }
};

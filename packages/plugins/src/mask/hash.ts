/** For each type of column, a keyed hash that is a valid value of that column. */

import { AmbiguousInteger, type Cell, type Column, JsonEdits, makeCell, type Value } from "../api/index.ts";
import type { Keyed } from "./keyed.ts";

/** Takes a cell that is not NULL. */
export type Hash = (cell: Cell) => Value;

export const MAX_HASH_CHARACTERS = 32;

/** Dates and times are drawn from the years that every temporal type holds. */
const FIRST_SECOND = Date.UTC(1971, 0) / 1000;
const SECONDS = Date.UTC(2038, 0) / 1000 - FIRST_SECOND;
const DAY_SECONDS = 86_400;

const fits = (column: Column, value: Value): boolean => {
  try {
    makeCell(column, value);
    return true;
  } catch {
    return false;
  }
};

/** How many digits of a hash a string column holds. */
export const hashLength = (column: Column): number => {
  if (!fits(column, "")) throw new Error(`${column.charset} is not a known character set`);
  let length = MAX_HASH_CHARACTERS;
  while (length > 0 && !fits(column, "0".repeat(length))) length--;
  return length;
};

const stringHash = (column: Column, { digest }: Keyed, length: number): Hash => {
  // How a value is compressed depends on the session that wrote it.
  const plain = { ...column, compressed: false };
  return (cell: Cell): Value =>
    digest((column.compressed ? makeCell(plain, cell.value) : cell).bytes ?? "").slice(0, length);
};

/** The top bit stays, so the result is the same whether or not the source logs signedness. */
const integerHash = ({ length }: Column, { shuffle }: Keyed): Hash => {
  const half = 1n << BigInt(8 * length - 1);
  return ({ value }: Cell): Value => {
    const whole = value instanceof AmbiguousInteger ? value.signed : BigInt(String(value));
    const low = whole & (half - 1n);
    return whole - low + shuffle(low, half);
  };
};

const decimalHash = ({ length, scale = 0 }: Column, { shuffle }: Keyed): Hash => {
  const limit = 10n ** BigInt(length);
  return ({ value }: Cell): Value => {
    const units = BigInt(String(value).replace(".", ""));
    // Negative numbers go among themselves, which leaves out zero.
    const shuffled = units < 0n ? shuffle(-units - 1n, limit - 1n) + 1n : shuffle(units, limit);
    const digits = String(shuffled).padStart(length + 1, "0");
    const point = digits.length - scale;
    return `${units < 0n ? "-" : ""}${digits.slice(0, point)}.${digits.slice(point) || "0"}`;
  };
};

/** Throws if the column has no hash. `digits` cuts a string's hash shorter than its column would. */
export const hashFor = (column: Column, keyed: Keyed, digits?: number): Hash => {
  const { type, labels } = column;
  const below = ({ bytes }: Cell, limit: number): number =>
    Number.parseInt(keyed.digest(bytes ?? "").slice(0, 13), 16) % limit;
  const moment = (cell: Cell): string => new Date((FIRST_SECOND + below(cell, SECONDS)) * 1000).toISOString();
  switch (type) {
    case "char":
    case "varchar":
    case "blob":
      return stringHash(column, keyed, digits ?? hashLength(column));
    case "integer":
      return integerHash(column, keyed);
    case "decimal":
      return decimalHash(column, keyed);
    case "bit":
      return ({ value }) => keyed.shuffle(BigInt(String(value)), 1n << BigInt(column.length));
    case "float":
    case "double":
      return (cell) => below(cell, 2 ** 24) / 2 ** 24;
    case "year":
      return (cell) => Number(moment(cell).slice(0, 4));
    case "date":
      return (cell) => moment(cell).slice(0, 10);
    case "time":
      return (cell) => new Date(below(cell, DAY_SECONDS) * 1000).toISOString().slice(11, 19);
    case "datetime":
    case "timestamp":
      return (cell) => moment(cell).slice(0, 19);
    case "json":
      return ({ value }) => {
        if (value instanceof JsonEdits)
          throw new Error("a partial JSON update cannot be hashed; set binlog_row_value_options='' on the source");
        return `"${keyed.digest(String(value)).slice(0, MAX_HASH_CHARACTERS)}"`;
      };
    case "enum":
    case "set":
      if (!labels)
        throw new Error(`hashing an enum or set needs its members; set binlog_row_metadata=FULL on the source`);
      return type === "enum"
        ? (cell) => 1 + below(cell, labels.length)
        : (cell) => 1n << BigInt(below(cell, labels.length));
    default:
      throw new Error(`a ${type} column cannot be hashed; use null or hex`);
  }
};

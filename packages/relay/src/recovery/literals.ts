/** A cell as SQL that stores exactly its value, and as a condition that holds only for exactly that value. */

import { type Cell, type JsonDocument, makeCell } from "@binrelay/protocol/rows";

export const identifier = (name: string): string => `\`${name.replaceAll("`", "``")}\``;

/** The text must have nothing `UNQUOTABLE`. */
const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

const hex = (bytes: Buffer): string => `x'${bytes.toString("hex")}'`;

/**
 * A client or a terminal could act on control characters. A client that is set to GBK or Shift JIS takes a backslash
 * after other UTF-8 text for half of a character, and would then end the string in the wrong place.
 */
const UNQUOTABLE = /[\p{C}\u2028\u2029\\]/u;

export const textLiteral = (text: string): string =>
  UNQUOTABLE.test(text) ? `_utf8mb4 ${hex(Buffer.from(text))}` : quoted(text);

const unsignedOf = (bytes: Buffer): string => String(BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`));

const stringLiteral = (cell: Cell): string => {
  const { column, value } = cell;
  const bytes = Buffer.isBuffer(value) ? value : (makeCell({ ...column, compressed: false }, value).bytes as Buffer);
  if (column.charset === "binary" || column.charset === undefined) return hex(bytes);
  const isReadable = typeof value === "string" && !UNQUOTABLE.test(value) && Buffer.from(value).equals(bytes);
  return isReadable
    ? quoted(value)
    : `_${column.charset.replace("utf8mb3", "utf8")} ${hex(column.compressed ? bytes : (cell.bytes as Buffer))}`;
};

/** Throws a `ProtocolError` if the cell cannot be decoded. */
export const literal = (cell: Cell): string => {
  const { column, bytes } = cell;
  if (bytes === null) return "NULL";
  switch (column.type) {
    case "float":
      return bytes.readFloatLE().toExponential();
    case "double":
      return bytes.readDoubleLE().toExponential();
    case "integer":
    case "decimal":
    case "bit":
    case "year":
      return String(cell.value);
    case "enum":
    case "set":
      return unsignedOf(bytes);
    case "json":
      return `CAST(${textLiteral((cell.value as JsonDocument).text)} AS JSON)`;
    case "geometry":
    case "vector":
      return hex(bytes);
    case "char":
    case "varchar":
    case "blob":
      return stringLiteral(cell);
    default:
      return quoted(String(cell.value));
  }
};

/** The number of an ENUM or SET stands for other members once they have been reordered. */
const hasLabel = ({ column: { labels, name = "" }, value }: Cell): ReadonlyArray<string> => {
  const label = Array.isArray(value) ? value.join(",") : value;
  if (labels === undefined || labels.includes("") || typeof label !== "string") return [];
  return [`CAST(CONVERT(${identifier(name)} USING utf8mb4) AS BINARY) = CAST(${textLiteral(label)} AS BINARY)`];
};

/** `isKey` adds a comparison that can use the column's index. */
export const condition = (cell: Cell, isKey: boolean): string => {
  const { type, charset, name = "" } = cell.column;
  const [column, value] = [identifier(name), literal(cell)];
  if (cell.bytes === null) return `${column} IS NULL`;
  if (type === "enum" || type === "set" || type === "bit") {
    return [`CAST(${column} AS UNSIGNED) = ${value}`, ...hasLabel(cell)].join(" AND ");
  }
  // Through text on both sides, since the literal cannot say that a string in it was a date.
  if (type === "json") return `CAST(CAST(${column} AS CHAR) AS JSON) = ${value}`;
  const isText = ["char", "varchar", "blob"].includes(type) && charset !== "binary";
  if (!isText && type !== "geometry" && type !== "vector") return `${column} = ${value}`;
  // A collation takes different strings for equal.
  const exact = `CAST(${column} AS BINARY) = CAST(${value} AS BINARY)`;
  return isKey && isText ? `${column} = ${value} AND ${exact}` : exact;
};

/** Whether `literal` would lose digits of a DECIMAL inside a JSON document. */
export const losesDigits = (cell: Cell): boolean =>
  cell.column.type === "json" &&
  cell.bytes !== null &&
  String(makeCell(cell.column, String(cell.value)).value) !== String(cell.value);

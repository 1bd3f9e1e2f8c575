/** An entry as text: one line for the event, then indented lines for its SQL, columns or rows. */

import { basename } from "node:path";
import {
  type Cell,
  type Column,
  columnLabel,
  decodeText,
  JsonDocument,
  JsonEdits,
  type Row,
  type RowImage,
  shortestFloat,
} from "@binrelay/protocol/rows";
import { type Entry, type Fields, headOf } from "./entry.ts";

/** A stored file is named with its timeline. */
const TIMELINE_FILE = /^[1-9]\d*\/[^/]+$/;

const INDENT = "    ";

const quote = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
const word = (text: string): string => (/^[\p{L}\p{N}_@$.:+-]+$/u.test(text) ? text : quote(text));

const literal = (value: unknown): string => {
  if (value === null) return "NULL";
  if (typeof value === "string" || value instanceof JsonDocument) return quote(String(value));
  if (Buffer.isBuffer(value)) return `x'${value.toString("hex")}'`;
  if (Array.isArray(value)) return quote(value.join(","));
  if (value instanceof Float32Array) return `[${Array.from(value, shortestFloat).join(", ")}]`;
  if (!(value instanceof JsonEdits)) return String(value);
  const edits = value.edits.map(
    (edit) => `${edit.operation} ${[edit.path, edit.value ?? []].flat().map(literal).join(" ")}`,
  );
  return `edits(${edits.join(", ")})`;
};

/** Bytes in a character set that was not logged are shown as UTF-8 if they read as that, marked `b`. */
const cellText = ({ column, value }: Cell): string => {
  if (column.type === "decimal" && value !== null) return String(value);
  const text = Buffer.isBuffer(value) && column.charset === undefined ? decodeText(value, "utf8mb4") : undefined;
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? literal(value) : `b${quote(text)}`;
};

const imageText = (image: RowImage): string =>
  image.flatMap((cell) => (cell ? `${word(columnLabel(cell.column))}=${cellText(cell)}` : [])).join(" ");

const rowLines = ({ before, after }: Row): string[] => {
  if (before && after) return [`update ${imageText(before)}`, `    to ${imageText(after)}`];
  return [before ? `delete ${imageText(before)}` : `insert ${imageText(after ?? [])}`];
};

const INTEGER_NAMES = ["", "tinyint", "smallint", "mediumint", "int"];

const typeText = ({ type, length, scale, labels, geometryType, dimensions }: Column): string => {
  if (type === "integer") return INTEGER_NAMES[length] ?? "bigint";
  if (type === "decimal") return `decimal(${length},${scale})`;
  if (type === "bit") return `bit(${length})`;
  if (type === "char" || type === "varchar" || type === "blob") return `${type}(${length} bytes)`;
  const detail = labels?.map(quote).join(",") ?? dimensions ?? scale;
  return detail ? `${type}(${detail})` : (geometryType ?? type);
};

const columnText = (column: Column): string =>
  [
    word(columnLabel(column)),
    typeText(column),
    column.unsigned && "unsigned",
    column.charset,
    column.compressed && "compressed",
    column.oldFormat && "old format",
    column.invisible && "invisible",
    !column.nullable && "not null",
  ]
    .filter(Boolean)
    .join(" ");

const fieldsText = (fields: Fields): string => {
  let text = "";
  for (const name in fields) {
    const value = fields[name];
    if (Array.isArray(value)) text += value.length > 0 ? ` ${name}=${value.map(word).join(",")}` : "";
    else if (value !== undefined) text += ` ${name}=${typeof value === "string" ? word(value) : literal(value)}`;
  }
  return text;
};

/** Each line of SQL is marked, so that it cannot pass for an event or a row. Bytes that are not text become `\xNN`. */
const sqlLines = (sql: string | Buffer): string[] => {
  const text =
    typeof sql === "string"
      ? sql
      : sql.toString("latin1").replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  return text.split("\n").map((line) => `| ${line}`);
};

export const asText = (entry: Entry): string[] => {
  const { file, offset, inPayload, time, serverId, type, flags, gtid } = headOf(entry);
  const { fields, sql, session, columns = [], rows = [] } = entry;
  const place = `${TIMELINE_FILE.test(file) ? file : basename(file)}:${offset}${inPayload ? "+" : ""}`;
  const header = fieldsText({ gtid: type.endsWith("Gtid") ? gtid : undefined, serverId, flags });
  const lines = [`${place} ${time} ${type}${header}${fieldsText(fields)}`];
  if (session) lines.push(`${INDENT}session${fieldsText(session)}`);
  if (sql !== undefined) for (const line of sqlLines(sql)) lines.push(INDENT + line);
  if (columns.length > 0) lines.push(`${INDENT}columns ${columns.map(columnText).join(", ")}`);
  for (const row of rows) for (const line of rowLines(row)) lines.push(INDENT + line);
  return lines;
};

/** An entry as one line of JSON. Nothing is rounded: 64-bit numbers and decimals are strings. */

import { columnLabel, decodeText, JsonDocument, type RowImage, shortestFloat } from "@binrelay/protocol/rows";
import { type Entry, headOf } from "./entry.ts";

const mapValues = (object: object): object =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, plain(value)]));

const plain = (value: unknown): unknown => {
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return value;
  if (Buffer.isBuffer(value)) return { hex: value.toString("hex") };
  if (value instanceof JsonDocument) return value.text;
  if (value instanceof Float32Array) return Array.from(value, shortestFloat);
  return Array.isArray(value) ? value.map(plain) : mapValues(value);
};

const imageOf = (image: RowImage | undefined): object | undefined => {
  if (!image) return undefined;
  const values: Record<string, unknown> = Object.create(null);
  for (const cell of image) {
    if (!cell) continue;
    const { column, value } = cell;
    const mayBeText = Buffer.isBuffer(value) && column.charset === undefined && column.type !== "geometry";
    values[columnLabel(column)] = mayBeText
      ? { hex: value.toString("hex"), utf8: decodeText(value, "utf8mb4") }
      : plain(value);
  }
  return values;
};

export const asJson = (entry: Entry): string[] => {
  const { fields, sql, session, columns, rows } = entry;
  const images = rows?.map(({ before, after }) => ({ before: imageOf(before), after: imageOf(after) }));
  return [JSON.stringify({ ...headOf(entry), ...mapValues({ ...fields, sql, session }), columns, rows: images })];
};

/** What a Table_map will say of a column, as far as the type in its definition tells. */

import type { Column } from "../../api/index.ts";
import { split, type Words } from "./words.ts";

/** Empty for a type that is not known here. */
export interface DeclaredType {
  readonly type?: Column["type"] | undefined;
  /** As `Column.length`. */
  readonly length?: number | undefined;
  readonly scale?: number | undefined;
  /** The size of a CHAR or VARCHAR, whose length in bytes depends on its character set. */
  readonly characters?: number | undefined;
}

const INTEGER_BYTES: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(TINYINT|INT1|BOOL|BOOLEAN)$/, 1],
  [/^(SMALLINT|INT2)$/, 2],
  [/^(MEDIUMINT|MIDDLEINT|INT3)$/, 3],
  [/^(INT|INTEGER|INT4)$/, 4],
  [/^(BIGINT|INT8|SERIAL)$/, 8],
];

const UNSIZED: ReadonlyArray<Column["type"]> = ["year", "date", "enum", "set"];
const FRACTIONAL: ReadonlyArray<Column["type"]> = ["time", "datetime", "timestamp"];
const DEFAULT_DECIMAL_DIGITS = 10;
const MAX_FLOAT_PRECISION = 24;

/** Takes the words that follow a column's name. */
export const readType = (words: Words, flavour: "mariadb" | "mysql"): DeclaredType => {
  const key = words[0]?.key ?? "";
  const [size, scale] = split(words[1]?.inner ?? []).map(([word]) => (word?.text ? Number(word.text) : undefined));
  const length = INTEGER_BYTES.find(([names]) => names.test(key))?.[1];
  if (length) return { type: "integer", length };
  if (/^(DECIMAL|DEC|NUMERIC|FIXED)$/.test(key)) {
    return { type: "decimal", length: size || DEFAULT_DECIMAL_DIGITS, scale: scale ?? 0 };
  }
  if (key === "BIT") return { type: "bit", length: size || 1 };
  if (key === "DOUBLE") return { type: "double", length: 8 };
  if (key === "FLOAT") {
    const isDouble = scale === undefined && (size ?? 0) > MAX_FLOAT_PRECISION;
    return isDouble ? { type: "double", length: 8 } : { type: "float", length: 4 };
  }
  if (/^(VARCHAR|NVARCHAR|VARBINARY)$/.test(key)) return { type: "varchar", characters: size };
  if (/^(CHAR|CHARACTER|NCHAR|BINARY)$/.test(key) && !/^VAR/.test(words[1]?.key ?? "")) {
    return { type: "char", characters: size ?? 1 };
  }
  if (/^(TINY|MEDIUM|LONG)?(TEXT|BLOB)$/.test(key)) return { type: "blob" };
  if (key === "JSON") return { type: flavour === "mysql" ? "json" : "blob" };
  const named = key.toLowerCase() as Column["type"];
  if (FRACTIONAL.includes(named)) return { type: named, scale: size ?? 0 };
  return UNSIZED.includes(named) ? { type: named } : {};
};

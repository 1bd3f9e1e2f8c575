import { expect, test } from "vitest";
import { Cell, makeCell } from "./cell.ts";

test.each([
  ["ucs2", "dc01"],
  ["ucs2", "d83dde00"],
  ["ucs2", "0061d800"],
  ["utf16", "dc01"],
  ["utf16le", "01dc"],
  ["utf32", "0000dc01"],
  ["utf32", "0000d83d0000de00"],
  ["utf8mb3", "edb081"],
  ["utf8mb3", "f09f9880"],
])("in %s, the bytes %s are no text, and stay bytes", (charset, hex) => {
  const column = { index: 0, type: "varchar", nullable: false, length: 40, charset } as const;
  const bytes = Buffer.from(hex, "hex");
  const { value } = new Cell(column, bytes);
  expect(value).toEqual(bytes);
  expect(makeCell(column, value).bytes).toEqual(bytes);
});

/** Reads the rows in a binlog, and checks on the way that each event encodes back to the server's own bytes. */

import { createReadStream } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { decompressPart, encodeRows, makeCell } from "@binrelay/protocol/rows";
import { expect } from "vitest";
import {
  type Column,
  decodeRowsEvent,
  decodeTableMap,
  EventType,
  type Row,
  type RowImage,
  readEvents,
  readRows,
  rowOperationOf,
  type TableMap,
} from "../../src/protocol.ts";
import type { Server } from "../harness/index.ts";

export type LoggedRow = Row & { readonly table: TableMap; readonly type: number };

/** Supplies what a Table_map leaves out. */
type Amend = (column: Column) => Partial<Column>;

/** Cells made from values alone. Two builds of zlib need not agree on bytes, so compressed cells only keep the value. */
function remade(image: RowImage | undefined) {
  return image?.map((cell) => {
    if (!cell) return cell;
    const made = makeCell(cell.column, cell.value);
    if (!cell.column.compressed) return made;
    expect(isDeepStrictEqual(made.value, cell.value)).toBe(true);
    return cell;
  });
}

export async function rowsInFile(file: string, amend: Amend = () => ({})): Promise<LoggedRow[]> {
  const tables = new Map<number, TableMap>();
  const logged: LoggedRow[] = [];
  for await (const { type, body, format } of readEvents(createReadStream(file))) {
    if (type === EventType.TableMap) {
      const table = decodeTableMap(body, format.flavour);
      tables.set(table.tableId, { ...table, columns: table.columns.map((each) => ({ ...each, ...amend(each) })) });
    }
    if (!rowOperationOf(type)) continue;
    const event = decodeRowsEvent(type, body);
    const table = tables.get(event.tableId) as TableMap;
    const rows = [...readRows(event, table)];
    const head = body.subarray(0, body.length - event.data.length);
    const plain = event.compressed ? Buffer.concat([head, decompressPart(event.data)]) : body;
    const fromValues = rows.map(({ before, after }) => ({ before: remade(before), after: remade(after) }));
    const encoded = encodeRows(event, table, fromValues);
    expect(encoded.map((each) => each.body.toString("hex"))).toEqual([plain.toString("hex")]);
    if (!event.compressed) expect(encoded[0]?.type).toBe(type);
    logged.push(...rows.map((row) => ({ ...row, table, type })));
  }
  return logged;
}

/** The rows that the server logs for `sql`. */
export async function rowsLogged(server: Server, sql: string, amend?: Amend): Promise<LoggedRow[]> {
  await server.sql("FLUSH BINARY LOGS");
  await server.sql(sql);
  return rowsInFile(join(server.binlogDir, (await server.position()).file), amend);
}

export const valuesOf = (image: RowImage | undefined) => image?.map((cell) => cell?.value);

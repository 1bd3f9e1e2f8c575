/** The fields of statements, of the session state that comes with them, and of user variables. */

import { ByteReader } from "@binrelay/protocol";
import {
  clientCollationOf,
  decodeQuery,
  decodeUserVar,
  StatusCode,
  type StatusVariable,
  updatedDatabasesOf,
} from "@binrelay/protocol/events";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import { charsetOfCollation, decodeDecimal, decodeText } from "@binrelay/protocol/rows";
import type { Details, Fields } from "./entry.ts";

const STATUS_NAMES = new Map<number, string>(Object.entries(StatusCode).map(([name, code]) => [code, name]));
const DUPLICATES = ["error", "ignore", "replace"];

const statusFields = (variable: StatusVariable): Fields => {
  const { code, value } = variable;
  const name = STATUS_NAMES.get(code);
  const reader = new ByteReader(value);
  const text = (): string => reader.text(reader.u8());
  switch (code) {
    case StatusCode.autoIncrement:
      return { autoIncrementIncrement: reader.u16(), autoIncrementOffset: reader.u16() };
    case StatusCode.charset:
      return { clientCollation: reader.u16(), connectionCollation: reader.u16(), serverCollation: reader.u16() };
    case StatusCode.timeZone:
      return { timeZone: text() };
    case StatusCode.catalog:
    case StatusCode.oldCatalog:
      return { catalog: text() };
    case StatusCode.invoker:
      return { invoker: `${text()}@${text()}` };
    case StatusCode.updatedDatabases:
      return { updatedDatabases: updatedDatabasesOf([variable]) ?? null };
    case StatusCode.mariadbGtidFlags:
      return { mariadbGtidFlags: reader.u8(), alterStart: reader.remaining > 0 ? reader.u64() : undefined };
    case StatusCode.mariadbCollations:
      return { mariadbCollations: Array.from({ length: reader.u8() }, () => `${reader.u16()}:${reader.u16()}`) };
    default:
      if (name === undefined) return { [`code${code}`]: value };
      return { [name]: value.length === 8 ? reader.u64() : reader.uint(value.length) };
  }
};

export const describeQuery = ({ bytes, format }: BinlogEvent): Details => {
  const { database, threadId, executionSeconds, errorCode, status, sql, load } = decodeQuery(bytes, format);
  const charset = charsetOfCollation(clientCollationOf(status) ?? 0);
  const file = load && { fileId: load.fileId, duplicates: DUPLICATES[load.duplicates] };
  return {
    fields: { database, threadId, executionSeconds, errorCode, ...file },
    session: Object.assign({}, ...status.map(statusFields)),
    sql: decodeText(sql, charset === undefined || charset === "binary" ? "utf8mb4" : charset) ?? sql,
  };
};

export const describeUserVar = ({ bytes, format }: BinlogEvent): Fields => {
  const { name, value } = decodeUserVar(bytes, format);
  const fields = { name, valueType: value.type };
  switch (value.type) {
    case "null":
      return { ...fields, value: null };
    case "decimal":
      return { ...fields, value: decodeDecimal(value.bytes, value.precision, value.scale) };
    case "string": {
      const text = decodeText(value.bytes, charsetOfCollation(value.collation));
      return { ...fields, collation: value.collation, value: text ?? value.bytes };
    }
    default:
      return { ...fields, value: value.value };
  }
};

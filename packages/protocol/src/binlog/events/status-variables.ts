/** The session state that a Query event carries: pairs of a code and a value whose length only the code tells. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";

export const StatusCode = {
  flags: 0,
  sqlMode: 1,
  oldCatalog: 2,
  autoIncrement: 3,
  charset: 4,
  timeZone: 5,
  catalog: 6,
  locale: 7,
  databaseCollation: 8,
  tableMapForUpdate: 9,
  masterDataWritten: 10,
  invoker: 11,
  updatedDatabases: 12,
  microseconds: 13,
  explicitDefaultsForTimestamp: 16,
  ddlXid: 17,
  defaultUtf8mb4Collation: 18,
  requirePrimaryKey: 19,
  defaultTableEncryption: 20,
  mariadbMicroseconds: 128,
  mariadbXid: 129,
  mariadbGtidFlags: 130,
  mariadbCollations: 131,
} as const;

/** MariaDB's extra GTID flags, in its Gtid event and in a status variable. */
export const ExtraGtidFlag = {
  engines: 0x01,
  startAlter: 0x02,
  commitAlter: 0x04,
  rollbackAlter: 0x08,
  threadId: 0x10,
} as const;

/** The flags that are followed by the sequence number of the ALTER's start. */
export const ENDS_ALTER: number = ExtraGtidFlag.commitAlter | ExtraGtidFlag.rollbackAlter;

/** A variable with an unknown code is the last: its value is all that remains, as the servers read no further. */
export interface StatusVariable {
  readonly code: number;
  readonly value: Buffer;
}

const FIXED_LENGTHS: Readonly<Record<number, number>> = {
  [StatusCode.flags]: 4,
  [StatusCode.sqlMode]: 8,
  [StatusCode.autoIncrement]: 4,
  [StatusCode.charset]: 6,
  [StatusCode.locale]: 2,
  [StatusCode.databaseCollation]: 2,
  [StatusCode.tableMapForUpdate]: 8,
  [StatusCode.masterDataWritten]: 4,
  [StatusCode.microseconds]: 3,
  [StatusCode.explicitDefaultsForTimestamp]: 1,
  [StatusCode.ddlXid]: 8,
  [StatusCode.defaultUtf8mb4Collation]: 2,
  [StatusCode.requirePrimaryKey]: 1,
  [StatusCode.defaultTableEncryption]: 1,
  [StatusCode.mariadbMicroseconds]: 3,
  [StatusCode.mariadbXid]: 8,
};

const MAX_LISTED_DATABASES = 16;
const TOO_MANY_DATABASES = 254;

const readDatabases = (reader: ByteReader): string[] | undefined => {
  const count = reader.u8();
  if (count > MAX_LISTED_DATABASES) return undefined;
  return Array.from({ length: count }, () => reader.terminated().toString());
};

const skipValue = (reader: ByteReader, code: number): unknown => {
  switch (code) {
    case StatusCode.oldCatalog:
      return reader.skip(reader.u8() + 1);
    case StatusCode.timeZone:
    case StatusCode.catalog:
      return reader.skip(reader.u8());
    case StatusCode.invoker:
      reader.skip(reader.u8());
      return reader.skip(reader.u8());
    case StatusCode.updatedDatabases:
      return readDatabases(reader);
    case StatusCode.mariadbGtidFlags:
      return reader.skip(reader.u8() & ENDS_ALTER ? 8 : 0);
    case StatusCode.mariadbCollations:
      return reader.skip(reader.u8() * 4);
    default:
      return reader.skip(FIXED_LENGTHS[code] ?? reader.remaining);
  }
};

export const decodeStatusVariables = (reader: ByteReader): StatusVariable[] => {
  const variables: StatusVariable[] = [];
  while (reader.remaining > 0) {
    const code = reader.u8();
    const from = reader.offset;
    skipValue(reader, code);
    variables.push({ code, value: reader.buffer.subarray(from, reader.offset) });
  }
  return variables;
};

export const encodeStatusVariables = (variables: ReadonlyArray<StatusVariable>): Buffer => {
  const writer = new ByteWriter();
  for (const { code, value } of variables) writer.u8(code).bytes(value);
  return writer.finish();
};

const lookUp = (variables: ReadonlyArray<StatusVariable>, code: number): Buffer | undefined =>
  variables.find((variable) => variable.code === code)?.value;

export const sqlModeOf = (variables: ReadonlyArray<StatusVariable>): bigint =>
  lookUp(variables, StatusCode.sqlMode)?.readBigUInt64LE() ?? 0n;

/** The collation id that stands for character_set_client. */
export const clientCollationOf = (variables: ReadonlyArray<StatusVariable>): number | undefined =>
  lookUp(variables, StatusCode.charset)?.readUInt16LE();

/** Undefined if the variable is absent, or says that there are too many to list. */
export const updatedDatabasesOf = (variables: ReadonlyArray<StatusVariable>): string[] | undefined => {
  const value = lookUp(variables, StatusCode.updatedDatabases);
  return value && readDatabases(new ByteReader(value));
};

/** Replaces the list if there is one. An empty list is not valid, and is written as "too many", which is always safe. */
export const withUpdatedDatabases = (
  variables: ReadonlyArray<StatusVariable>,
  databases: ReadonlyArray<string>,
): StatusVariable[] => {
  const names = new Set(databases);
  const listed = names.size > 0 && names.size <= MAX_LISTED_DATABASES;
  const writer = new ByteWriter().u8(listed ? names.size : TOO_MANY_DATABASES);
  for (const name of listed ? names : []) {
    if (name.includes("\0")) throw new ProtocolError("a database name cannot hold a NUL");
    writer.terminated(name);
  }
  return variables.map((variable) =>
    variable.code === StatusCode.updatedDatabases ? { code: variable.code, value: writer.finish() } : variable,
  );
};

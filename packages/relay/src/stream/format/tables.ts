/** A table's rows and keys as JSON. What is the same for each row is worked out once for each Table_map. */

import { ProtocolError } from "@binrelay/protocol";
import type { FlavourName } from "@binrelay/protocol/binlog";
import { type Column, decodeTableMap, type RowImage, readTableId, type TableMap } from "@binrelay/protocol/rows";
import type { FormatOptions } from "./options.ts";
import { encodeBoolean, type ValueEncoder, valueEncoder } from "./values.ts";

interface Field {
  readonly index: number;
  /** All that comes before the value: a brace or comma, and the name. */
  readonly opening: string;
  readonly encode: ValueEncoder;
}

const MAX_CACHED_TABLES = 4096;

/** Debezium leaves out the server's own tables. */
export const isSystemDatabase = (name: string): boolean =>
  /^(mysql|sys|information_schema|performance_schema)$/i.test(name);

/** MariaDB logs the hash behind a long unique key as a column. */
const isInternal = ({ name = "", type }: Column): boolean => type === "integer" && /^DB_ROW_HASH_\d+$/.test(name);

const patternOf = (glob: string): RegExp =>
  new RegExp(`^${glob.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`, "is");

const objectOf = (fields: ReadonlyArray<Field>, image: RowImage): string => {
  let text = "";
  for (const { index, opening, encode } of fields) {
    const cell = image[index];
    if (cell === undefined) throw new ProtocolError("its rows lack columns; set binlog_row_image=FULL on the source");
    text += opening + (cell.bytes === null ? "null" : encode(cell));
  }
  return `${text}}`;
};

/** Throws a `ProtocolError` for what Debezium's format cannot be made of. */
export class TableEncoder {
  private readonly fields: ReadonlyArray<Field>;
  private readonly keyFields: ReadonlyArray<Field>;

  constructor(
    readonly map: TableMap,
    options: FormatOptions,
  ) {
    const { database, table, columns, primaryKey = [] } = map;
    if (columns.some(({ name }) => name === undefined)) {
      throw new ProtocolError(
        "its columns have no names in the binlog; set binlog_row_metadata=FULL on the source, " +
          "and pass over what it logged until then with --from current",
      );
    }
    const booleans = options.booleans.map(patternOf);
    const isBoolean = ({ type, length, name }: Column): boolean =>
      type === "integer" && length === 1 && booleans.some((pattern) => pattern.test(`${database}.${table}.${name}`));
    const fieldOf = (column: Column, place: number): Field => ({
      index: column.index,
      opening: `${place === 0 ? "{" : ","}${JSON.stringify(column.name)}:`,
      encode: isBoolean(column) ? encodeBoolean : valueEncoder(column, options),
    });
    this.fields = columns.filter((column) => !isInternal(column)).map(fieldOf);
    this.keyFields = primaryKey.map((index) => columns[index] as Column).map(fieldOf);
  }

  row(image: RowImage): string {
    return objectOf(this.fields, image);
  }

  key(image: RowImage): string | null {
    return this.keyFields.length === 0 ? null : objectOf(this.keyFields, image);
  }
}

export class TableEncoders {
  private readonly cached = new Map<number, { readonly body: Buffer; readonly encoder: TableEncoder }>();

  constructor(private readonly options: FormatOptions) {}

  /** `body` is that of a Table_map. */
  of(body: Buffer, flavour: FlavourName): TableEncoder {
    const id = readTableId(body);
    const known = this.cached.get(id);
    if (known?.body.equals(body)) return known.encoder;
    const encoder = new TableEncoder(decodeTableMap(body, flavour), this.options);
    if (this.cached.size >= MAX_CACHED_TABLES) this.cached.clear();
    this.cached.set(id, { body: Buffer.from(body), encoder });
    return encoder;
  }
}

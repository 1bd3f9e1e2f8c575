/** A table's columns as its binlog would describe them, and the SELECT that reads them without loss. */

import type { Column, ColumnType, TableMap } from "@binrelay/protocol/rows";
import { Effect } from "effect";
import type { ServerObject } from "./definitions.ts";
import { refused, type SnapshotError } from "./errors.ts";
import type { Fields, Session } from "./session.ts";
import { dotted, identifier, literal, qualified } from "./sql-text.ts";

export interface TableLayout {
  readonly map: TableMap;
  readonly select: string;
  /** The columns that the server computes from others. */
  readonly generated: ReadonlySet<number>;
  /** Whether the table has a history that cannot be copied, because it is kept by transaction id. */
  readonly losesHistory: boolean;
}

type Shape = Omit<Column, "index" | "nullable"> & { readonly expression?: string };

const INTEGER_BYTES: Readonly<Record<string, number>> = { tinyint: 1, smallint: 2, mediumint: 3, int: 4, bigint: 8 };
const BLOB_WIDTHS: Readonly<Record<string, number>> = { tiny: 1, "": 2, medium: 3, long: 4 };
/** MariaDB logs these as BINARY columns. */
const BINARY_TYPES: Readonly<Record<string, number>> = { inet4: 4, inet6: 16, uuid: 16 };
const GEOMETRY = /^(geometry|geom(etry)?collection|(multi)?(point|linestring|polygon))$/;
const LONGEST = 2 ** 32 - 1;
const BINARY = { collation: 63, charset: "binary" } as const;

const TableFlag = { exactBitLengths: 0x01, generatedKey: 0x04 } as const;

const ESCAPES: Readonly<Record<string, string>> = { "''": "'", "\\n": "\n", "\\r": "\r", "\\0": "\0", "\\\\": "\\" };

const labelsIn = (columnType: string): Array<string> =>
  [...columnType.matchAll(/'((?:[^']|'')*)'/g)].map(([, label = ""]) =>
    label.replace(/''|\\[nr0\\]/g, (sequence) => ESCAPES[sequence] as string),
  );

const shapeOf = (session: Session, row: Fields, collations: ReadonlyMap<string, number>): Shape | undefined => {
  const [kind, columnType, column] = [
    row.text("data_type"),
    row.text("column_type"),
    identifier(row.text("column_name")),
  ];
  const number = (name: string): number => Number(row.text(name));
  const unsigned = / unsigned/.test(columnType);
  const charset = row.text("character_set_name").replace(/^utf8$/, "utf8mb3");
  const text = charset === "" ? BINARY : { charset, collation: collations.get(row.text("collation_name")) };
  const asNumber = `CAST(${column} AS UNSIGNED)`;
  const compressed = /COMPRESSED/.test(columnType) && session.flavour === "mariadb" ? { compressed: true } : {};

  const integerBytes = INTEGER_BYTES[kind];
  if (integerBytes) return { type: "integer", length: integerBytes, unsigned };
  const blobWidth = BLOB_WIDTHS[/^(\w*)(blob|text)$/.exec(kind)?.[1] ?? "none"];
  if (blobWidth) return { type: "blob", length: 256 ** blobWidth - 1, ...text, ...compressed };
  const binaryLength = BINARY_TYPES[kind];
  if (binaryLength) return { type: "char", length: binaryLength, ...BINARY, expression: `UNHEX(HEX(${column}))` };
  if (GEOMETRY.test(kind)) {
    return { type: "geometry", length: LONGEST, geometryType: kind.replace("geomc", "geometryc"), ...BINARY };
  }
  switch (kind) {
    case "decimal":
      return { type: kind, length: number("numeric_precision"), scale: number("numeric_scale"), unsigned };
    case "float":
    case "double":
      return { type: kind, length: kind === "float" ? 4 : 8, unsigned, expression: `${column} * 1e0` };
    case "bit":
      return { type: kind, length: number("numeric_precision"), expression: asNumber };
    case "year":
      return { type: kind, length: 0, unsigned: true, expression: asNumber };
    case "date":
      return { type: kind, length: 0 };
    case "time":
    case "datetime":
    case "timestamp":
      return { type: kind, length: 0, scale: number("datetime_precision") };
    case "char":
    case "binary":
      return { type: "char", length: number("character_octet_length"), ...text };
    case "varchar":
    case "varbinary":
      return { type: "varchar", length: number("character_octet_length"), ...text, ...compressed };
    case "enum":
    case "set": {
      const labels = labelsIn(columnType);
      const setBytes = labels.length > 32 ? 8 : Math.ceil(labels.length / 8);
      const length = kind === "set" ? setBytes : labels.length > 0xff ? 2 : 1;
      return { type: kind, length, labels, ...text, expression: asNumber };
    }
    case "json":
      return { type: kind, length: LONGEST };
    case "vector": {
      const dimensions = Number(/\d+/.exec(columnType)?.[0]);
      const type: ColumnType = session.flavour === "mariadb" ? "varchar" : "vector";
      return type === "varchar"
        ? { type, length: 4 * dimensions, ...BINARY }
        : { type, length: LONGEST, dimensions, ...BINARY };
    }
    default:
      return undefined;
  }
};

/** The id of each collation, by name. */
export const readCollations = Effect.fnUntraced(function* (
  session: Session,
): Effect.fn.Return<ReadonlyMap<string, number>, SnapshotError> {
  // From 10.10, MariaDB has collations that several character sets share, with an id for each pair.
  const rows = yield* session.query(
    session.flavour === "mariadb" && session.versionNumber >= 101000
      ? "SELECT full_collation_name, id FROM information_schema.collation_character_set_applicability"
      : "SELECT collation_name, id FROM information_schema.collations",
  );
  return new Map(rows.map((row) => [row.text(0), Number(row.text(1))]));
});

/** The period of a system-versioned table that does not name one. information_schema leaves these columns out. */
const HIDDEN_PERIOD: ReadonlyArray<Shape> = ["row_start", "row_end"].map((name) => ({
  name,
  type: "timestamp",
  length: 0,
  scale: 6,
}));

export const readLayout = Effect.fnUntraced(function* (
  session: Session,
  table: ServerObject,
  collations: ReadonlyMap<string, number>,
): Effect.fn.Return<TableLayout, SnapshotError> {
  const all = yield* session.query(
    `SELECT * FROM information_schema.columns WHERE table_schema = ${literal(table.database)} ` +
      `AND table_name = ${literal(table.name)} ORDER BY ordinal_position`,
  );
  // The comparison above may ignore case where the server's names do not.
  const rows = all.filter(
    (row) => row.text("table_schema") === table.database && row.text("table_name") === table.name,
  );
  const logsVisibility = session.flavour === "mysql" && session.versionNumber >= 80023;
  const columns: Array<Column & Shape> = [];
  for (const [index, row] of rows.entries()) {
    const name = row.text("column_name");
    const shape = shapeOf(session, row, collations);
    if (shape === undefined) {
      return yield* refused(
        `column ${name} of ${dotted(table)} has the type ${row.text("data_type")}, which cannot be read`,
      );
    }
    const invisible = logsVisibility ? /INVISIBLE/.test(row.text("extra")) : undefined;
    columns.push({ index, name, nullable: row.text("is_nullable") === "YES", invisible, ...shape });
  }

  const rowStart = rows.find((row) => row.text("generation_expression") === "ROW START");
  const versioned = table.storage?.versioned === true;
  if (versioned && rowStart === undefined) {
    for (const shape of HIDDEN_PERIOD) columns.push({ index: columns.length, nullable: false, ...shape });
  }
  const losesHistory = rowStart?.text("data_type") === "bigint";
  const keys = yield* session.query(`SHOW KEYS FROM ${qualified(table)} WHERE Key_name = 'PRIMARY'`);
  const primaryKey = keys
    .map((key) => columns.findIndex(({ name }) => name === key.text("column_name")))
    .filter((index) => index >= 0);
  const hasGeneratedKey = columns[0]?.name === "my_row_id" && columns[0].invisible === true;
  const isComputed = (row: Fields | undefined): boolean =>
    /^ROW (START|END)$/.test(row?.text("generation_expression") ?? "")
      ? losesHistory
      : /(VIRTUAL|STORED) GENERATED/.test(row?.text("extra") ?? "");

  const expressions = columns.map(({ name = "", expression }) => expression ?? identifier(name));
  return {
    map: {
      tableId: 1,
      flags: TableFlag.exactBitLengths | (hasGeneratedKey ? TableFlag.generatedKey : 0),
      database: table.database,
      table: table.name,
      columns: columns.map(({ expression: _, ...column }) => column),
      primaryKey,
    },
    select: `SELECT ${expressions.join(", ")} FROM ${qualified(table)}${versioned && !losesHistory ? " FOR SYSTEM_TIME ALL" : ""}`,
    generated: new Set(columns.map(({ index }) => index).filter((index) => isComputed(rows[index]))),
    losesHistory,
  };
});

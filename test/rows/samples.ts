/** Column types with values at their edges, as SQL. */

import fc from "fast-check";

export interface Sample {
  readonly type: string;
  readonly values: readonly string[];
  /** How to select it as the bytes that its decoded value should print as; `#` is the column. */
  readonly select?: string;
}

const SEED = 7;
const quoted = (...values: string[]) => values.map((value) => `'${value}'`);
const FRACTIONS = ["", ".000001", ".1", ".010203", ".999999"];
const SCALES = [0, 1, 2, 3, 4, 5, 6];

const integers = Object.entries({ TINYINT: 8n, SMALLINT: 16n, MEDIUMINT: 24n, INT: 32n, BIGINT: 64n }).flatMap(
  ([type, bits]) => {
    const half = 1n << (bits - 1n);
    return [
      { type, values: [-half, -1n, 0n, 1n, half - 1n].map(String) },
      { type: `${type} UNSIGNED`, values: [0n, half - 1n, half, 2n * half - 1n].map(String) },
    ];
  },
);

const decimals = [1, 5, 9, 10, 18, 19, 30, 44, 65].flatMap((precision) =>
  [...new Set([0, 1, 8, 9, 10, 30, precision])]
    .filter((scale) => scale <= Math.min(precision, 30))
    .map((scale) => {
      const limit = 10n ** BigInt(precision) - 1n;
      const units = [0n, 1n, -1n, limit, -limit, ...fc.sample(fc.bigInt(-limit, limit), { seed: SEED, numRuns: 4 })];
      return { type: `DECIMAL(${precision},${scale})`, values: quoted(...units.map((unit) => `${unit}e-${scale}`)) };
    }),
);

const withFractions = (scale: number, ...moments: string[]) =>
  quoted(
    ...moments.flatMap((moment) => FRACTIONS.map((fraction) => moment + (scale ? fraction.slice(0, scale + 1) : ""))),
  );

export const temporals = (scales = SCALES): Sample[] =>
  scales.flatMap((scale) => [
    {
      type: `TIME(${scale})`,
      values: [...withFractions(scale, "00:00:00", "-00:00:01", "12:34:56", "-837:59:59"), "'838:59:59'", "'-0:0:0.5'"],
    },
    {
      type: `DATETIME(${scale})`,
      values: [...withFractions(scale, "1000-01-01 00:00:00", "9999-12-31 23:59:59"), "0", "'2024-00-00 01:02:03'"],
    },
    {
      type: `TIMESTAMP(${scale}) NULL`,
      values: [...withFractions(scale, "1970-01-01 00:00:01", "2024-02-29 13:14:15", "2038-01-19 03:14:06"), "0"],
    },
  ]);

const labels = (count: number) => Array.from({ length: count }, (_, index) => `'é${index}'`).join(",");
const TEXTS = [...quoted("", "plain", "naïve €", " padded  "), "REPEAT('ü', 60)"];
const BYTES = ["''", "x'00'", "x'ff00fe00'", "x'2020'"];

export const COMMON: readonly Sample[] = [
  { type: "YEAR", values: ["0", "1901", "2024", "2155"], select: "# + 0" },
  ...[1, 7, 8, 9, 33, 64].map((bits) => ({
    type: `BIT(${bits})`,
    values: ["0", "1", String((1n << BigInt(bits)) - 1n), String(1n << BigInt(bits - 1))],
    select: "CAST(# AS UNSIGNED)",
  })),
  { type: "FLOAT", values: ["0", "1.1", "-123456", "0.000125"] },
  { type: "DOUBLE", values: ["0", "0.1", "-123456789.12345679", "2.5e-300"] },
  ...decimals,
  ...integers,
  { type: "DATE", values: quoted("0000-00-00", "1000-01-01", "2024-02-29", "2024-02-00", "9999-12-31") },
  ...temporals(),
  { type: "GEOMETRY", values: ["POINT(1, 2)", "ST_GeomFromText('LINESTRING(0 0, 1 1)', 4326)"], select: "#" },
  ...["utf8mb4", "utf8", "latin1", "ucs2", "utf16", "utf16le", "utf32"].flatMap((charset) =>
    ["CHAR(63)", "CHAR(255)", "VARCHAR(63)", "VARCHAR(300)", "TINYTEXT", "LONGTEXT"].map((type) => ({
      type: `${type} CHARSET ${charset}`,
      values: [...TEXTS, "'😀'"],
    })),
  ),
  { type: "CHAR(0)", values: ["''"] },
  ...["BINARY(6)", "VARBINARY(255)", "VARBINARY(256)", "TINYBLOB", "BLOB"].map((type) => ({
    type,
    values: BYTES,
    select: "#",
  })),
  { type: "MEDIUMBLOB", values: ["REPEAT(x'01ff', 40000)"], select: "#" },
  { type: `ENUM(${labels(3)}) CHARSET latin1`, values: quoted("é0", "é2", "invalid") },
  { type: `ENUM(${labels(300)})`, values: quoted("é0", "é299") },
  ...[3, 9, 17, 25, 64].map((count) => ({
    type: `SET(${labels(count)})`,
    values: quoted("", "é1", `é0,é${count - 1}`),
  })),
];

export const MARIADB: readonly Sample[] = [
  ...["VARCHAR(254) COMPRESSED CHARSET latin1", "VARCHAR(255) COMPRESSED CHARSET latin1", "TEXT COMPRESSED"].map(
    (type) => ({ type, values: [...TEXTS, "REPEAT('ab', 120)"] }),
  ),
  { type: "LONGBLOB COMPRESSED", values: [...BYTES, "REPEAT(x'01ff', 40000)"], select: "#" },
  { type: "JSON", values: quoted('{"a": [1, 2.50]}') },
  { type: "INET6", values: quoted("::", "2001:db8::"), select: "CAST(# AS BINARY(16))" },
];

const JSON_TEXTS = [
  ...["null", "true", "false", "{}", "[]", '""', "-1.5", "1e100", String.raw`"é\\n\\"😀"`],
  "[32767, 32768, -32768, -32769, 2147483648, 4294967296, -9223372036854775808, 9223372036854775807, 18446744073709551615]",
  '{"long": {"b": [null, true, {"c": 1.25}]}, "z": 1, "aa": "x", "": 0, "é": -2}',
  `{"large": ["${"x".repeat(70000)}", 70000, -5, false, [1]], "n": -70000}`,
];

export const JSON_FROM_TEXT: Sample = { type: "JSON", values: quoted(...JSON_TEXTS) };

export const MYSQL: readonly Sample[] = [
  JSON_FROM_TEXT,
  {
    type: "JSON",
    values: [
      "JSON_ARRAY(DATE '2024-02-29', TIME '-101:02:03.5', TIMESTAMP '2024-02-29 01:02:03.000004')",
      "JSON_OBJECT('decimal', -12345678901234567890.0100, 'bytes', x'cafe', 'unsigned', CAST(7 AS UNSIGNED))",
    ],
  },
];

const COLUMNS_PER_TABLE = 12;

/** The statements that make tables `t0`, `t1` and so on, with all the samples side by side. */
export const tablesOf = (samples: readonly Sample[]) =>
  Array.from({ length: Math.ceil(samples.length / COLUMNS_PER_TABLE) }, (_, table) => {
    const some = samples.slice(table * COLUMNS_PER_TABLE, (table + 1) * COLUMNS_PER_TABLE);
    const height = Math.max(...some.map(({ values }) => values.length)) + 1;
    const tuples = Array.from({ length: height }, (_, row) => some.map(({ values }) => values[row] ?? "NULL"));
    return `CREATE TABLE t${table} (${some.map(({ type }, at) => `c${at} ${type}`)}); INSERT INTO t${table} VALUES (${tuples.join("), (")})`;
  });

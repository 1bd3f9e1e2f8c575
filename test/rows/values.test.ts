/** Decoded values against SELECT, on real servers. Reading the binlog also proves that they encode to the same bytes. */

import { charsetOfCollation, decodeText, makeCell, maxCharacterBytes } from "@binrelay/protocol/rows";
import { beforeAll, expect, test } from "vitest";
import { AmbiguousInteger, type Column, EventType, JsonDocument } from "../../src/protocol.ts";
import { describeEach, KINDS, type Server, startServer, testWhere } from "../harness/index.ts";
import { rowsLogged, valuesOf } from "./binlog.ts";
import { COMMON, JSON_FROM_TEXT, MARIADB, MYSQL, type Sample, temporals } from "./samples.ts";

const printed = (value: unknown) =>
  value === null ? null : Buffer.isBuffer(value) ? { hex: value.toString("hex") } : String(value);

// MySQL 8's own row formats are tested from its recorded binlogs, and its column types by seeding a replica.
describeEach(
  KINDS.filter((kind) => kind !== "mysql-8"),
  "row images",
  (kind) => {
    const isMariadb = kind !== "mysql-5.7";
    let server: Server;
    let tables = 0;

    beforeAll(async () => {
      server = await startServer(kind, isMariadb ? ["--binlog-row-metadata=FULL"] : []);
      await server.sql("CREATE DATABASE d; USE d; SET sql_mode = '', time_zone = '+00:00'");
    });

    /** MySQL 5.7 logs no optional metadata, so the test takes it from the table's definition. */
    const defined = (samples: readonly Sample[]) => (column: Column) => {
      const type = samples[column.index]?.type ?? "";
      const charset = /BINARY|BLOB/.test(type) ? "binary" : (/CHARSET (\w+)/.exec(type)?.[1] ?? "utf8mb4");
      const labels = type.match(/é\d+/g) ?? undefined;
      return { unsigned: type.includes("UNSIGNED"), charset: charset.replace(/^utf8$/, "utf8mb3"), labels };
    };

    /** Puts the samples side by side in one table, so that each column must find its own share of the metadata. */
    async function expectValuesOfSelect(samples: readonly Sample[], amend = isMariadb ? undefined : defined(samples)) {
      const table = `t${++tables}`;
      const height = Math.max(...samples.map(({ values }) => values.length)) + 1;
      const tuples = Array.from({ length: height }, (_, row) => samples.map(({ values }) => values[row] ?? "NULL"));
      await server.sql(`CREATE TABLE ${table} (${samples.map(({ type }, at) => `c${at} ${type}`)}) ENGINE=MyISAM`);
      const rows = await rowsLogged(server, `INSERT INTO ${table} VALUES (${tuples.join("), (")})`, amend);
      const asText = samples.map(({ select }, at) => {
        const expression = select === "#" || select?.includes("BINARY") ? select : `CAST(${select ?? "#"} AS CHAR)`;
        return `${expression.replace("#", `c${at}`)} AS c${at}`;
      });
      const selected = await server.sql({ sql: `SELECT ${asText} FROM ${table}`, typeCast: rawGeometry } as never);
      expect(rows).toHaveLength(height);
      for (const [at, { type }] of samples.entries()) {
        const decoded = rows.map(({ after }) => printed(after?.[at]?.value));
        expect(decoded, type).toEqual(selected.map((row) => printed(row[`c${at}`])));
      }
      return rows;
    }
    const rawGeometry = (field: { type: string; buffer(): unknown }, next: () => unknown) =>
      field.type === "GEOMETRY" ? field.buffer() : next();

    test("every column type decodes to what SELECT gives", async () => {
      await expectValuesOfSelect([...(isMariadb ? MARIADB : MYSQL), ...COMMON]);
    });

    testWhere(isMariadb)("compressed events and zlib-wrapped columns hold the same values", async () => {
      await server.sql("SET GLOBAL log_bin_compress = ON, SESSION column_compression_zlib_wrap = ON");
      const rows = await expectValuesOfSelect([...MARIADB, ...COMMON]);
      await server.sql("SET GLOBAL log_bin_compress = OFF");
      expect(rows[0]?.type).toBe(EventType.WriteRowsCompressedV1);
    });

    testWhere(isMariadb)("old temporal formats are refused until their fraction digits are stated", async () => {
      const samples = temporals();
      await server.sql("SET GLOBAL mysql56_temporal_format = OFF; CREATE TABLE old (t TIME(3))");
      const rows = await expectValuesOfSelect(samples, ({ index }) => ({ scale: Math.floor(index / 3) }));
      await server.sql("SET GLOBAL mysql56_temporal_format = ON");
      expect(rows[0]?.table.columns.every(({ oldFormat }) => oldFormat)).toBe(true);
      await expect(rowsLogged(server, "INSERT INTO old VALUES (1)")).rejects.toThrow(/column t .* old format/);
    });

    testWhere(kind === "mariadb-11.8")("vectors, and timestamps after 2038", async () => {
      await expectValuesOfSelect([
        { type: "VECTOR(2)", values: ["VEC_FromText('[1.5, -2]')"], select: "CAST(# AS BINARY)" },
        { type: "TIMESTAMP(2) NULL", values: ["'2106-02-07 06:28:15.99'"] },
      ]);
    });

    testWhere(!isMariadb)("JSON text encodes to the document that the server stores", async () => {
      const rows = await expectValuesOfSelect([JSON_FROM_TEXT]);
      const cells = rows.flatMap(({ after }) => (after?.[0]?.value instanceof JsonDocument ? [after[0]] : []));
      expect(cells).toHaveLength(JSON_FROM_TEXT.values.length);
      for (const { column, value, bytes } of cells) {
        expect(makeCell(column, String(value)).bytes?.toString("hex")).toBe(bytes?.toString("hex"));
      }
    });

    testWhere(isMariadb)("full metadata gives names, keys and geometry types", async () => {
      await server.sql(
        "CREATE TABLE keyed (p POINT NOT NULL, `naïve` VARCHAR(9), id INT, PRIMARY KEY (id, `naïve`(3)))",
      );
      const [row] = await rowsLogged(server, "INSERT INTO keyed VALUES (POINT(0, 0), 'a', 1)");
      expect(row?.table).toMatchObject({
        database: "d",
        table: "keyed",
        primaryKey: [2, 1],
        columns: [{ name: "p", geometryType: "point", nullable: false }, { name: "naïve" }, { name: "id" }],
      });
    });

    test("what is not logged is not guessed", async () => {
      if (isMariadb) await server.sql("SET GLOBAL binlog_row_metadata = NO_LOG");
      await server.sql(
        "CREATE TABLE bare (a TINYINT UNSIGNED, b INT, c VARCHAR(9), d ENUM('x', 'y'), e SET('x', 'y'))",
      );
      const [row] = await rowsLogged(server, "INSERT INTO bare VALUES (255, 7, 'é', 'y', 'x,y')");
      if (isMariadb) await server.sql("SET GLOBAL binlog_row_metadata = FULL");
      expect(valuesOf(row?.after)).toEqual([new AmbiguousInteger(-1n, 255n), 7, Buffer.from("é"), 2, 3n]);
    });

    test.each([
      ["FULL", [1, 2, Buffer.of(3)], [1, 4, Buffer.of(3)]],
      ["NOBLOB", [1, 2, undefined], [1, 4, undefined]],
      ["MINIMAL", [1, undefined, undefined], [undefined, 4, undefined]],
    ])("%s images hold the columns that were logged", async (image, before, after) => {
      await server.sql(
        `CREATE TABLE i${image} (id INT PRIMARY KEY, n INT, b BLOB) PARTITION BY HASH (id) PARTITIONS 2`,
      );
      const [, update, deletion] = await rowsLogged(
        server,
        `SET binlog_row_image = ${image}; INSERT INTO i${image} VALUES (1, 2, x'03'); UPDATE i${image} SET n = 4;
       DELETE FROM i${image}; SET binlog_row_image = FULL`,
      );
      expect([valuesOf(update?.before), valuesOf(update?.after)]).toEqual([before, after]);
      expect([deletion?.before?.[0]?.value, deletion?.after]).toEqual([1, undefined]);
    });

    test("collation ids and character widths are the server's", async () => {
      const view = kind === "mariadb-11.8" ? "collation_character_set_applicability" : "collations";
      const collations = await server.sql(
        `SELECT id, character_set_name AS name, maxlen FROM information_schema.${view}
       JOIN information_schema.character_sets USING (character_set_name) WHERE id IS NOT NULL`,
      );
      expect(collations.length).toBeGreaterThan(200);
      for (const { id, name, maxlen } of collations) {
        const charset = charsetOfCollation(Number(id)) ?? "";
        expect([charset, maxCharacterBytes(charset)]).toEqual([name === "utf8" ? "utf8mb3" : name, Number(maxlen)]);
      }
    });

    testWhere(kind !== "mariadb-10.11")(
      "each character of the legacy sets decodes as the server converts it, or stays bytes",
      async () => {
        const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);
        const pairs = range(0x81, 0xff).flatMap((lead) => range(0x40, 0xff).map((trail) => [lead, trail]));
        const triples = pairs.filter((pair) => Math.min(...pair) > 0xa0).map((pair) => [0x8f, ...pair]);
        const codes = [...range(0, 256).map((byte) => [byte]), ...pairs, ...triples].map((code) => [Buffer.from(code)]);
        await server.sql("CREATE TABLE codes (b VARBINARY(3)) ENGINE=MyISAM; INSERT INTO codes VALUES ?", [codes]);
        for (const { Charset, Maxlen } of await server.sql(
          "SHOW CHARACTER SET WHERE Charset NOT RLIKE 'utf|ucs|binary'",
        )) {
          const characters = await server.sql(
            `SELECT b, CONVERT(CONVERT(b USING ${Charset}) USING utf8mb4) AS text FROM codes
         WHERE LENGTH(b) <= ${Maxlen} AND CHAR_LENGTH(CONVERT(b USING ${Charset})) = 1
           AND CAST(CONVERT(b USING ${Charset}) AS BINARY) = b HAVING HEX(text) NOT IN ('3F', 'EFBFBD')`,
          );
          const decoded = characters
            .map(({ b, text }) => ({ b, text, ours: decodeText(b as Buffer, String(Charset)) }))
            .filter(({ ours }) => ours !== undefined);
          expect(
            decoded.filter(({ text, ours }) => text !== ours),
            String(Charset),
          ).toEqual([]);
          // The rest are second codes for one character, and the areas for users' own characters.
          expect(decoded.length / characters.length, String(Charset)).toBeGreaterThan(Number(Maxlen) > 1 ? 0.75 : 0.97);
        }
      },
    );
  },
);

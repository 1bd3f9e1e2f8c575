/** `binrelay inspect` on the files of real servers, against `mariadb-binlog -v`. */

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  describeEach,
  KINDS,
  mysqlAtLeast,
  replicateFrom,
  type Server,
  startServer,
  tempDir,
  testWhere,
  traits,
} from "../harness/index.ts";
import { type Inspected, inspect, parseLines, stockCells, stockView } from "./inspect.ts";

const NOON = Date.UTC(2024, 0, 1, 12) / 1000;
const types = (events: readonly Inspected[]) => events.map(({ type }) => type.replace(/Compressed|V1|Mariadb/g, ""));

describeEach(KINDS, "inspect", (kind) => {
  const isMariadb = traits(kind).flavour === "mariadb";
  let server: Server;
  let file: string;
  let events: Inspected[];
  /** Of the transaction that changes both tables. */
  let gtid: string;

  beforeAll(async () => {
    const extra = { "mariadb-10.11": "--log-bin-compress", "mariadb-11.8": "--binlog-checksum=NONE" };
    const flag = isMariadb ? extra[kind] : "--binlog-rows-query-log-events";
    server = await startServer(kind, [flag]);
    const csv = join(server.dataDir, "load.csv");
    writeFileSync(csv, "40\n41\n");
    await server.sql(
      `CREATE DATABASE shop; USE shop;
       CREATE TABLE orders (id INT PRIMARY KEY, n INT UNSIGNED, price DECIMAL(8,2), note VARCHAR(400), at DATETIME(3));
       CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, note VARCHAR(99)) COMMENT '${"long ".repeat(60)}';
       SET timestamp = ${NOON};
       BEGIN; INSERT INTO log VALUES (1, 'first');
       INSERT INTO orders VALUES (1, 4294967295, -12.50, REPEAT('é', 300), '2024-02-29 01:02:03.450'), (2, 0, 0, '', NULL);
       COMMIT;
       SET timestamp = ${NOON + 60};
       UPDATE orders SET price = price + 1;
       SET timestamp = DEFAULT;
       XA START 'x'; DELETE FROM orders WHERE id = 2; XA END 'x'; XA PREPARE 'x'; XA COMMIT 'x';
       SET binlog_format = STATEMENT, @text = 'naïve', @price = 1.50;
       INSERT INTO log (note) VALUES (CONCAT(@text, @price, RAND()));
       LOAD DATA INFILE '${csv}' INTO TABLE log (id);
       SET binlog_format = ROW; FLUSH BINARY LOGS`,
    );
    file = join(server.binlogDir, "bin.000001");
    events = await inspect(file);
    gtid = events.find(({ rows }) => rows)?.gtid ?? "";
  });

  test("finds the events, rows and statements that mariadb-binlog does", async () => {
    const stock = await stockView(file);
    expect(events.map(({ offset }) => offset)).toEqual([...new Set(stock.offsets)].sort((a, b) => a - b));
    // MySQL 8 logs signedness and character sets, which mariadb-binlog does not use.
    const informed = (cell: string) => cell.replace(/=-\d+ \((\d+)\)$/, "=$1").replace(/='(\D*)'$/, "=$1");
    expect(stockCells(events)).toEqual(mysqlAtLeast(kind, "8") ? stock.cells.map(informed) : stock.cells);
    expect(stock.cells).toHaveLength(37);
    for (const { type, sql, xid, seed1, gtid } of events) {
      if (/^Query/.test(type)) expect(stock.text).toContain(sql);
      if (type === "Xid") expect(stock.text).toContain(`Xid = ${xid}`);
      if (type === "Rand") expect(stock.text).toContain(`RAND_SEED1=${seed1}`);
      if (type === "MariadbGtid") expect(stock.text).toContain(`GTID ${gtid}`);
    }
    expect(events.findLast((event) => event.gtid)?.gtid).toBe((await server.gtids()).replace(":1-", ":"));
    expect(events.filter(({ type }) => type === "UserVar").map(({ value }) => value)).toEqual(["naïve", "1.50"]);
    expect(types(events)).toEqual(expect.arrayContaining(["Intvar", "XaPrepare", "BeginLoadQuery", "Rotate"]));
    expect(events.filter(({ typeCode }) => typeCode)).toEqual([]);
  });

  test("selects a table's changes with their transactions, and nothing of other tables", async () => {
    const selected = await inspect(file, "--table", "shop.ord*");
    const [opening, annotation] = isMariadb ? [["Gtid"], "AnnotateRows"] : [["Gtid", "Query"], "RowsQuery"];
    const expected = [...opening, annotation, "TableMap", "WriteRows", "Xid"];
    expect(types(selected.filter((event) => event.gtid === gtid))).toEqual(expected);
    expect(selected.flatMap(({ rows = [] }) => rows)).toHaveLength(5);
    expect(selected.map(({ sql }) => sql).join()).toMatch(/CREATE TABLE orders/);
    expect(selected.map(({ sql, table }) => `${sql} ${table}`).join()).not.toMatch(/\blog\b/);
  });

  testWhere(kind !== "mariadb-11.8")("selects by GTID, time and position", async () => {
    const transaction = events.filter((event) => event.gtid === gtid);
    const [first, rows] = [transaction[0], transaction.findLast((event) => event.rows)] as [Inspected, Inspected];
    const selections = await Promise.all([
      inspect(file, "--gtid", gtid),
      inspect(file, "--gtid", isMariadb ? `${gtid}..` : `${gtid}-999`),
      inspect(file, "--start-time", "2024-01-01T13:00:00+01:00", "--stop-time", "2024-01-01 12:01"),
      inspect(file, "--start-position", String(rows.offset), "--stop-position", String(rows.offset + rows.length)),
    ]);
    const onwards = events.filter((event) => event.gtid && event.offset >= first.offset);
    expect(selections).toEqual([transaction, onwards, transaction, [rows]]);
  });

  testWhere(kind !== "mariadb-10.11")("reads a relay log, whose formats differ", async () => {
    const replica = await startServer(kind, [
      "--relay-log-purge=0",
      `--binlog-checksum=${isMariadb ? "CRC32" : "NONE"}`,
    ]);
    await replicateFrom(replica, server);
    await caughtUp(replica, server);
    const names = readdirSync(replica.dataDir).filter((name) => /^relay\.\d+$/.test(name));
    const relayed = await inspect(...names.sort().map((name) => join(replica.dataDir, name)));
    const rowsOf = (all: Inspected[]) => all.flatMap(({ gtid, rows }) => (rows ? [{ gtid, rows }] : []));
    expect(rowsOf(relayed)).toEqual(rowsOf(events));
  });

  testWhere(kind === "mariadb-10.11")("prints what precedes damage, then its file and offset", async () => {
    const at = events.findIndex(({ rows }) => rows);
    const { offset } = events[at] as Inspected;
    const flipped = readFileSync(file);
    flipped.writeUInt8(flipped.readUInt8(offset + 25) ^ 1, offset + 25);
    for (const [bytes, reason] of [
      [flipped, "the event's checksum is wrong"],
      [flipped.subarray(0, offset + 30), "the file ends 30 bytes into an event"],
    ] as const) {
      const damaged = join(tempDir(), "damaged");
      writeFileSync(damaged, bytes);
      const { code, stdout, stderr } = await binrelay(["inspect", "--json", damaged]);
      expect([code, stderr]).toEqual([1, `binrelay: ${damaged}: at offset ${offset}: ${reason}\n`]);
      expect(parseLines(stdout)).toHaveLength(at);
    }
  });

  testWhere(kind === "mariadb-10.11")("prints names and text, with no control character left raw", async () => {
    const hostile = "\x1b[2J\u009b\u202e\r\nbin.000009:4";
    await server.sql("SET GLOBAL binlog_row_metadata = FULL; CREATE TABLE odd (?? TEXT, b BLOB)", [
      `c${hostile}`.replace(".", ""),
    ]);
    await server.sql(`INSERT INTO odd VALUES ('it''s ${hostile}', x'00ff')`);
    const latest = join(server.binlogDir, "bin.000002");
    const [text, json] = await Promise.all([binrelay(["inspect", latest]), binrelay(["inspect", "--json", latest])]);
    for (const { stdout } of [text, json]) expect(stdout).not.toMatch(/[^\P{Cc}\n]|\u202e|^bin.000009/mu);
    expect(text.stdout).toContain(String.raw`='it\'s \u001b[2J\u009b\u202e\r\nbin.000009:4' b=x'00ff'`);
    const after = parseLines(json.stdout).findLast(({ rows }) => rows)?.rows?.[0]?.after;
    expect(Object.values(after ?? {})).toEqual([`it's ${hostile}`, { hex: "00ff" }]);
  });

  testWhere(kind === "mariadb-10.11")("says which rows it cannot decode, and goes on", async () => {
    await server.sql(
      `FLUSH BINARY LOGS; SET GLOBAL mysql56_temporal_format = OFF; CREATE TABLE old (t TIME(2));
       INSERT INTO old VALUES ('-01:02:03.04')`,
    );
    const latest = join(server.binlogDir, (await server.position()).file);
    const { code, stdout, stderr } = await binrelay(["inspect", latest]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/at offset \d+: column t .* old format/)]);
    expect(stdout).toMatch(/ error='column t .*\n.* Xid /);
    const stated = await inspect(latest, "--fraction-digits", "2");
    expect(stated.flatMap(({ rows = [] }) => rows)).toEqual([{ after: { t: "-01:02:03.04" } }]);
  });
});

/** The relay's answers to SQL against those of the primary itself. */

import { beforeAll, expect, test } from "vitest";
import { connect, describeEach, eventually, KINDS, type Queryable, testWhere } from "../harness/index.ts";
import { spelled } from "../harness/spelling.ts";
import { eventsOf, FILES, type Pair, startWithHistory } from "./history.ts";

/** Run in order on one connection. Both flavours are sent all of them, so the errors are compared too. */
const STATEMENTS = String.raw`
SELECT VERSION()
select @@version limit 1;
/* a driver's comment */ SELECT @@GLOBAL.binlog_checksum AS checksum -- and another
SELECT /*!40003 1 + */ 1 /*!999999 + 5 */ AS sum
SELECT 1, -2, 'a' 'b' AS ab, 'plain', "c" d, 'it''s\n' AS ${"`e f`"}, NULL, TRUE, _utf8'é' AS accent, 1e3 'g', 7 - 2 * 3, (7 - 2) * 3
SELECT 1 = 1, 1 <> 1, 1 != 2, 2 <= 2, 2 < 2, 3 > 2, 2 >= 3, 'a' = 'A', '10' = 10, NULL = NULL, NULL <=> NULL
SELECT NULL AND 0, NULL OR 1, NULL AND 1, NOT NULL, NOT 1 = 2, !0, 1 IS NULL, NULL IS NOT NULL, 1 OR 0 AND 0
SELECT 2 IN (1, 2), 3 IN (1, NULL), 'B' NOT IN ('a', 'b'), 'a_c' LIKE 'A\_%', 'abc' LIKE 'a\_%', 'abab' LIKE '%ab'
SELECT CONCAT('a', 1), CONCAT('a', NULL), IFNULL(NULL, 'x'), COALESCE(NULL, NULL, 3), IF(0, 'a', 'b'), UPPER('a')
SELECT REPLACE('a,b,c', ',', ''), LOWER('AB'), DATABASE(), SLEEP(0)
SELECT 9223372036854775807 * 9
SELECT 1 FROM DUAL
SELECT 1 FROM DUAL WHERE 0
SELECT 1 LIMIT 0
SELECT 1 LIMIT 1, 1
SELECT 1 LIMIT 1 OFFSET 0
SELECT '2024-03-31 10:00:00' - INTERVAL 1 MONTH AS a, DATE_ADD('2024-02-28 23:00:00', INTERVAL 25 HOUR) AS b
SET time_zone = '+05:30'
SELECT TIMEDIFF(NOW(), UTC_TIMESTAMP()), UNIX_TIMESTAMP('2024-01-01 00:00:00') + 0 AS seconds, @@time_zone, @@global.time_zone
SET @master_heartbeat_period= 30000001024
SET @a = 1, @B := 2, @${"`c d`"} = 3;
SET @a = 5, @e = @a
SELECT @master_heartbeat_period, @A, @b, @'c d', @e, @unset, @f := 6
SET @a = 9, no_such_variable = 1
SELECT @a, @f
SET @master_binlog_checksum= @@global.binlog_checksum
SELECT CONCAT(@master_binlog_checksum) AS checksum
SET NAMES utf8mb4 COLLATE utf8mb4_general_ci
SET NAMES 'utf8mb4', autocommit = OFF
SELECT @@autocommit, @@global.autocommit, @@character_set_client, @@session.character_set_results
SET SESSION net_write_timeout = 77, @@session.net_read_timeout = 78, @@autocommit = DEFAULT
SHOW SESSION VARIABLES WHERE Variable_name LIKE 'net\_%timeout' OR variable_name = 'AUTOCOMMIT'
SET character_set_server = 'utf8mb4'
SET collation_server = 'utf8mb4_general_ci', collation_database = 'utf8mb4_general_ci'
SET SESSION sql_notes = 0, sql_warnings = 1, sql_big_selects = 1, default_storage_engine = InnoDB, innodb_strict_mode = 0
SELECT @@sql_notes, @@sql_warnings, @@sql_big_selects, @@default_storage_engine, @@hostname
SET autocommit = 7
SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED
SELECT @@tx_isolation
SET version = 'x'
SET skip_replication=1
SELECT @@skip_replication
SELECT @@GLOBAL.GTID_MODE
SELECT @@GLOBAL.gtid_domain_id
SELECT @@GLOBAL.gtid_current_pos, @@gtid_binlog_pos, @@gtid_binlog_state
SELECT @@GLOBAL.GTID_EXECUTED, @@global.gtid_purged
SELECT @@log_bin, @@lower_case_table_names, @@sql_mode, @@character_set_server, @@collation_server, @@system_time_zone
SELECT @@no_such_variable
SELECT @@constructor
SHOW GLOBAL VARIABLES LIKE 'BINLOG_CHECKSUM'
show global variables like 'binlog_format';
SHOW VARIABLES LIKE 'BINLOG_ROW_METADATA';
SHOW GLOBAL VARIABLES LIKE 'binlog_row_image'
SHOW GLOBAL VARIABLES LIKE 'GTID_MODE'
SHOW GLOBAL VARIABLES LIKE 'GTID_BINLOG_POS'
SHOW VARIABLES WHERE Variable_name IN ('character_set_server','collation_server')
SHOW VARIABLES WHERE Variable_name = 'sql_mode'
SHOW VARIABLES WHERE no_such_column = 1
SHOW SESSION STATUS LIKE 'Ssl_version'
SHOW MASTER STATUS
SHOW BINARY LOGS
SHOW MASTER LOGS
SHOW BINLOG EVENTS LIMIT 3
SHOW BINLOG EVENTS IN 'bin.000003' FROM 4 LIMIT 2, 3
SHOW BINLOG EVENTS IN 'bin.000009'
BEGIN
COMMIT
START TRANSACTION
ROLLBACK WORK
DO 1
KILL 987654
SELECT VERSION(1)
SELECT no_such_column
SELECT 'never closed
SELECT 1 +
SELECT 1; SELECT 2
SELEKT 1
`
  .trim()
  .split("\n");

/** MySQL 8 names these columns as they are written, and goes on to the next event from inside one. */
const BEFORE_MYSQL_8 = ["SELECT true, false", "SHOW BINLOG EVENTS FROM 5"];

const OF_FLAVOUR = {
  mariadb: [
    "SELECT MASTER_GTID_WAIT(@@gtid_binlog_pos), MASTER_GTID_WAIT(''), MASTER_GTID_WAIT(NULL)",
    "SELECT MASTER_GTID_WAIT('0-1-999', 0), MASTER_GTID_WAIT('0-1-999', 0.01)",
    "SELECT MASTER_GTID_WAIT('nonsense')",
    "SELECT @@GLOBAL.SERVER_UUID",
    "SELECT @@global.rpl_semi_sync_source_enabled",
    "SELECT binlog_gtid_pos('bin.000001', 5), binlog_gtid_pos('bin.000009', 4), binlog_gtid_pos('bin.000002', 0)",
    "SHOW BINLOG STATUS",
  ],
  mysql: [
    "SET @u = '3e11fa47-71ca-11e1-9e33-c80aa9429562', @v = '0e11fa47-71ca-11e1-9e33-c80aa9429562'",
    "SELECT GTID_SUBTRACT(CONCAT(@u, ':1-20:30-40:50,', @v, ':1-3'), CONCAT(@u, ':1:5-6:18-32:40-60')) AS rest",
    "SELECT GTID_SUBTRACT(@@global.gtid_executed, @@global.gtid_executed) AS rest",
    "SELECT GTID_SUBSET(CONCAT(@u, ':2'), CONCAT(@u, ':1-3')) AS a, GTID_SUBSET(CONCAT(@u, ':2'), '') AS b",
    "SELECT GTID_SUBSET('nonsense', '')",
    "SELECT WAIT_FOR_EXECUTED_GTID_SET(@@global.gtid_executed), WAIT_FOR_EXECUTED_GTID_SET(CONCAT(@u, ':1'), 1)",
  ],
};

/** MySQL 8 has dropped some of the old names. The relay answers to them as the server does to the new ones. */
const asPrimarySays = (kind, statement: string): string =>
  spelled(
    kind,
    kind === "mysql-8" ? statement.replace("tx_isolation", "transaction_isolation `@@tx_isolation`") : statement,
  );

/** mysql2 types each value by its column, so those are compared as well. */
const outcome = (session: Queryable, statement: string): Promise<unknown> =>
  session.sql(statement).then(
    (result) => (Array.isArray(result) ? result.map((row) => Object.entries(row)) : "OK"),
    (error) => `error ${error.errno} ${error.sqlState}`,
  );

describeEach(KINDS, "SQL on the relay", (kind) => {
  const mariadb = kind.startsWith("mariadb");
  let pair: Pair;
  beforeAll(async () => {
    pair = await startWithHistory(kind);
  });

  test("gives the primary's rows and errors", async () => {
    const [primary, relay] = [
      await connect(pair.primary, { user: "root", password: "", flags: ["-IGNORE_SPACE"] }),
      await connect(pair.relay),
    ];
    // A server's MASTER_GTID_WAIT goes by what it has applied as a replica.
    if (mariadb) await primary.sql("SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos");
    const older = kind === "mysql-8" ? [] : BEFORE_MYSQL_8;
    for (const statement of [...STATEMENTS, ...older, ...OF_FLAVOUR[pair.primary.flavour]]) {
      const said = asPrimarySays(kind, statement);
      const expected = await outcome(primary, said);
      for (const form of new Set([statement, said])) expect.soft(await outcome(relay, form), form).toEqual(expected);
    }
  });

  test("lists each file's events as the primary does", async () => {
    for (const file of FILES) expect.soft(await eventsOf(pair.relay, file)).toEqual(await eventsOf(pair.primary, file));
  });

  testWhere(mariadb)("gives the primary's BINLOG_GTID_POS between transactions, and NULL inside one", async () => {
    const relay = await connect(pair.relay);
    const inOrder = (position: unknown): string => String(position).split(",").sort().join(",");
    const between = ["Format_desc", "Gtid_list", "Binlog_checkpoint", "Gtid", "Rotate"];
    for (const file of FILES) {
      for (const { Pos, Event_type } of await eventsOf(pair.primary, file)) {
        const query = `SELECT binlog_gtid_pos('${file}',${Pos})`;
        const expected = between.includes(Event_type) ? inOrder(await pair.primary.value(query)) : null;
        expect.soft(await relay.value(query), query).toBe(expected);
      }
    }
  });

  test("speaks for itself where it is not the source", async () => {
    const { serverId, serverUuid } = await pair.relay.status();
    expect(await pair.relay.sql("SELECT @@server_id id, @@version_comment what, @@read_only ro")).toEqual([
      { id: serverId, what: "binrelay", ro: 1 },
    ]);
    if (!mariadb) expect(await pair.relay.value("SELECT @@server_uuid")).toBe(serverUuid);
    expect(Math.abs(Number(await pair.relay.value("SELECT UNIX_TIMESTAMP()")) - Date.now() / 1000)).toBeLessThan(60);
    const { file, offset } = await pair.primary.position();
    expect(await pair.relay.sql("SHOW SLAVE STATUS")).toMatchObject([
      {
        Master_Host: "127.0.0.1",
        Master_Port: pair.primary.port,
        Master_Server_Id: pair.primary.serverId,
        Master_Log_File: file,
        Read_Master_Log_Pos: offset,
        Slave_IO_Running: "Yes",
        [mariadb ? "Gtid_IO_Pos" : "Executed_Gtid_Set"]: await pair.primary.gtids(),
      },
    ]);
  });

  test("is listed by the primary under the address that it listens on", async () => {
    expect(await pair.primary.sql("SHOW SLAVE HOSTS")).toMatchObject([{ Host: "127.0.0.1", Port: pair.relay.port }]);
    expect(await pair.relay.value("SELECT @@port")).toBe(pair.relay.port);
  });

  test("has no compressed pages to report to a monitoring agent, and still no other table", async () => {
    for (const table of ["innodb_cmp", "INNODB_CMPMEM"]) {
      expect(await outcome(pair.relay, `SELECT page_size, page_size FROM information_schema.${table}`)).toEqual([]);
    }
    for (const query of ["COUNT(*) FROM information_schema.innodb_cmp", "table_name FROM information_schema.tables"]) {
      expect(await outcome(pair.relay, `SELECT ${query}`)).toBe("error 1146 42S02");
    }
  });

  test("begins SHOW SLAVE STATUS, and names the other results, with the primary's columns", async () => {
    const [primary, relay] = [await pair.primary.session(), await connect(pair.relay)];
    for (const statement of ["SHOW SLAVE STATUS", "SHOW SLAVE HOSTS", "SHOW PROCESSLIST", "SHOW WARNINGS"]) {
      const columns = async ({ connection }: typeof relay): Promise<string[]> =>
        (await connection.query(spelled(kind, statement)))[1].slice(0, 40).map(({ name }) => name);
      expect.soft(await columns(relay), statement).toEqual(await columns(primary));
    }
  });

  test("holds a wait until the commit arrives", async () => {
    const { file, offset } = await pair.primary.position();
    const next = (await pair.primary.gtids()).replace(/\d+(?=,|$)/, (last) => String(Number(last) + 1));
    const waits = [
      pair.relay.value(`SELECT ${mariadb ? "MASTER_GTID_WAIT" : "WAIT_FOR_EXECUTED_GTID_SET"}(?)`, [next]),
      pair.relay.value("SELECT MASTER_POS_WAIT(?, ?)", [file, offset + 1]),
    ];
    const waiting = async (): Promise<number> =>
      (await pair.relay.sql("SHOW PROCESSLIST")).filter(({ Info }) => /WAIT/.test(String(Info))).length;
    await eventually(async () => (await waiting()) === 2);
    expect(await pair.relay.value("SELECT SOURCE_POS_WAIT(?, ?, 0.05)", [file, offset + 1])).toBe(-1);
    expect(await pair.relay.value("SELECT MASTER_POS_WAIT('other.000001', 4)")).toBe(null);
    expect(await waiting()).toBe(2);

    await pair.primary.sql("INSERT INTO shop.items VALUES (60, 'awaited')");
    expect(await Promise.all(waits)).toEqual([0, 0]);
  });
});

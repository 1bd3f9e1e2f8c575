/** What real servers cannot be made to show. test/clients compares the ordinary answers with theirs. */

import { rmSync } from "node:fs";
import { Effect } from "effect";
import { expect, test } from "vitest";
import { MARIADB, MYSQL, openFixture } from "./testing/fixture.ts";

const UUID = "3e11fa47-71ca-11e1-9e33-c80aa9429562";

test("before the source is known, a replica is told to try again rather than that a variable does not exist", async () => {
  const { ask } = await openFixture(undefined);
  for (const sql of ["SELECT @@GLOBAL.GTID_MODE", "SET @c = @@global.binlog_checksum", "SELECT VERSION()"]) {
    expect(await ask(sql), sql).toBe(1053);
  }
  expect(await ask("SELECT @@server_id")).toEqual([[42n]]);
});

test("an empty log has no status and no events, and the source's checksum until it has a file", async () => {
  const { ask, addFile } = await openFixture(MARIADB);
  for (const sql of ["SHOW MASTER STATUS", "SHOW BINARY LOGS", "SHOW BINLOG EVENTS"])
    expect(await ask(sql)).toEqual([]);
  expect(await ask("SELECT @@binlog_checksum, @@gtid_binlog_pos")).toEqual([["NONE", ""]]);
  await addFile("bin.000001", "0-1-5");
  expect(await ask("SELECT @@binlog_checksum, @@gtid_binlog_pos")).toEqual([["CRC32", "0-1-5"]]);
});

test("after a failover only the new server's files are listed, and a name that both used has no GTID position", async () => {
  const { ask, addFile } = await openFixture(MARIADB);
  await addFile("bin.000001", "0-1-5");
  await addFile("bin.000002", "0-1-5");
  await addFile("bin.000002", "0-1-5", true);
  await addFile("bin.000003", "0-1-5");
  await addFile("bin.000004", "0-1-5");
  expect(await ask("SHOW BINARY LOGS")).toEqual([
    ["bin.000002", expect.any(Number)],
    ["bin.000003", expect.any(Number)],
    ["bin.000004", expect.any(Number)],
  ]);
  const positions = [1, 2, 4].map((number) => `BINLOG_GTID_POS('bin.00000${number}', 4)`);
  expect(await ask(`SELECT ${positions}`)).toEqual([[null, null, "0-1-5"]]);
  expect(await ask("SHOW BINLOG EVENTS IN 'bin.000001'")).toBe(1220);
});

test("what came before the oldest file counts as purged", async () => {
  const { ask, addFile } = await openFixture(MYSQL);
  await addFile("binlog.000007", `${UUID}:1-9:tag:1`);
  expect(await ask("SELECT @@global.gtid_purged")).toEqual([[`${UUID}:1-9:tag:1`]]);
});

test("file numbers that outgrow six digits are still in order", async () => {
  const { ask, addFile } = await openFixture(MARIADB);
  await addFile("bin.1000000", "");
  expect(
    await ask("SELECT MASTER_POS_WAIT('bin.999999', 9999, 0.01), MASTER_POS_WAIT('bin.1000001', 4, 0.01)"),
  ).toEqual([[0n, -1n]]);
});

test("a file that cannot be read gives an error without its path", async () => {
  const { session, addFile, log } = await openFixture(MARIADB);
  await addFile("bin.000001", "");
  await addFile("bin.000002", "");
  rmSync(log.files()[0]?.path ?? "");
  const error = await Effect.runPromise(Effect.flip(session.execute("SHOW BINLOG EVENTS")));
  expect(error.code).toBe(1024);
  expect(error.message).not.toContain("/");
});

test("PURGE stops at a file that a reader holds, and names the reader", async () => {
  const { session, addFile, log } = await openFixture(MARIADB, true);
  for (const number of [1, 2, 3]) await addFile(`bin.00000${number}`, "");
  const purge = Effect.gen(function* () {
    (yield* log.hold("replica 7")).moveTo(2);
    return yield* Effect.flip(session.execute("PURGE BINARY LOGS TO 'bin.000003'"));
  });
  expect(await Effect.runPromise(Effect.scoped(purge))).toMatchObject({
    code: 1378,
    message: expect.stringContaining("replica 7"),
  });
  expect(log.files().map(({ name }) => name)).toEqual(["bin.000002", "bin.000003"]);
});

test("a dump sees the session's variables until it is reset", async () => {
  const { ask, session } = await openFixture(MARIADB);
  await ask("SET @Slave_Connect_State = '', @period = 30000001024, @nothing = NULL, skip_replication = ON");
  const read = (): unknown[] => ["slave_connect_state", "PERIOD", "nothing"].map(session.userVariable);
  expect([...read(), session.skipReplication()]).toEqual(["", "30000001024", undefined, true]);
  session.reset();
  expect([...read(), session.skipReplication()]).toEqual([undefined, undefined, undefined, false]);
});

test.each([MARIADB, MYSQL])("the start-up queries of the JDBC drivers are answered for %s", async (version) => {
  const { ask } = await openFixture(version);
  const names = `character_set_client character_set_connection character_set_results collation_connection init_connect
    interactive_timeout license max_allowed_packet net_buffer_length net_write_timeout performance_schema query_cache_size
    query_cache_type sql_mode time_zone transaction_isolation wait_timeout`.split(/\s+/);
  const items = names.map((name) => `@@${name} AS ${name}`);
  const select = `/* mysql-connector-j */SELECT  @@session.auto_increment_increment AS auto_increment_increment, ${items}`;
  expect(await ask(select)).toMatchObject([{ length: names.length + 1 }]);
  for (const sql of [
    "SET character_set_results = NULL",
    "SET autocommit=1",
    "set sql_mode=CONCAT(@@sql_mode,',ANSI'),session_track_system_variables = CONCAT(@@global.session_track_system_variables,',tx_isolation'),NAMES utf8mb4",
    "SET SESSION TRANSACTION READ ONLY, ISOLATION LEVEL SERIALIZABLE",
    "SET CHARACTER SET utf8",
  ]) {
    expect(await ask(sql), sql).toBe("OK");
  }
  expect(await ask("SELECT @@sql_mode, @@global.sql_mode, @@session.transaction_read_only, @@tx_isolation")).toEqual([
    ["STRICT_TRANS_TABLES,ANSI", "STRICT_TRANS_TABLES", 1n, "SERIALIZABLE"],
  ]);
  expect(await ask("SHOW GRANTS FOR CURRENT_USER")).toEqual([
    ["GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO `repl`@`%`"],
  ]);
});

test.each([
  ["", 1065],
  ["/* nothing */ ;", 1065],
  ["SELECT * FROM shop.items", 1146],
  ["SELECT (SELECT COUNT(*) FROM t)", 1146],
  ["SHOW DATABASES", 1235],
  ["SHOW CREATE TABLE t", 1235],
  ["INSERT INTO t VALUES (1)", 1235],
  ["FLUSH TABLES WITH READ LOCK", 1235],
  ["RESET MASTER", 1235],
  ["START TRANSACTION WITH CONSISTENT SNAPSHOT", 1235],
  ["STOP SLAVE SQL_THREAD", 1235],
  ["STOP SLAVE FOR CHANNEL 'other'", 1235],
  ["START SLAVE UNTIL MASTER_GTID_POS = '0-1-5'", 1235],
  ["SET GLOBAL autocommit = 0", 1238],
  ["SET @@persist.read_only = 0", 1238],
  ["SET binlog_format = STATEMENT", 1238],
  ["SET wait_timeout = 'soon'", 1231],
  ["SET time_zone = 'Nowhere/Land'", 1298],
  ["SELECT GTID_SUBTRACT('', '')", 1305],
  ["SELECT toString()", 1305],
])("%j is refused with error %i, which SHOW WARNINGS repeats", async (sql, code) => {
  const { ask } = await openFixture(MARIADB);
  expect(await ask(sql)).toBe(code);
  expect(await ask("SHOW WARNINGS")).toEqual([["Error", code, expect.any(String)]]);
  expect(await ask("DO 1")).toBe("OK");
  expect(await ask("SHOW WARNINGS")).toEqual([]);
});

test("a refusal never repeats a password", async () => {
  const { session } = await openFixture(MARIADB);
  for (const sql of [
    "CHANGE MASTER TO MASTER_PASSWORD='hunter2'",
    "SET PASSWORD = 'hunter2'",
    "START SLAVE PASSWORD='hunter2'",
    "ALTR USER a IDENTIFIED BY 'hunter2",
  ]) {
    expect((await Effect.runPromise(Effect.flip(session.execute(sql)))).message).not.toContain("hunter2");
  }
});

const BEFORE_A_DUMP = {
  mysqlbinlog: ["SELECT VERSION()", "SET @master_binlog_checksum = 'NONE', @source_binlog_checksum = 'NONE'"],
  "go-mysql": [
    "SHOW GLOBAL VARIABLES LIKE 'BINLOG_CHECKSUM'",
    "SHOW VARIABLES WHERE Variable_name IN ('rpl_semi_sync_master_enabled', 'rpl_semi_sync_source_enabled')",
    "SET @rpl_semi_sync_slave = 1, @rpl_semi_sync_replica = 1;",
    "SHOW GLOBAL VARIABLES LIKE 'binlog_format';",
    "SELECT @@GLOBAL.GTID_EXECUTED",
  ],
  "python-mysql-replication": [
    "SET NAMES utf8mb4",
    "SET AUTOCOMMIT = 0",
    "SET @mariadb_slave_capability=4",
    "SHOW MASTER STATUS",
  ],
  "mysql-binlog-connector-java": [
    "show binary log status",
    "show global variables like 'gtid_purged'",
    "set @master_binlog_checksum= @@global.binlog_checksum",
    "select @@server_id",
    "set net_write_timeout=7200",
    "set net_read_timeout=7200",
  ],
  Debezium: [
    "SHOW BINARY LOGS",
    "SHOW GRANTS FOR CURRENT_USER",
    "SELECT @@global.gtid_purged",
    `SELECT GTID_SUBTRACT('${UUID}:1-9', '${UUID}:1-3')`,
    "SHOW SESSION STATUS LIKE 'Ssl_version'",
    "SHOW VARIABLES",
    "SHOW VARIABLES WHERE Variable_name = 'sql_mode'",
  ],
};

test.each(Object.entries(BEFORE_A_DUMP))("what %s sends before a dump gets OK or rows", async (_, statements) => {
  const { ask, addFile } = await openFixture(MYSQL);
  await addFile("binlog.000001", "");
  for (const sql of statements) {
    expect(await ask(sql), sql).toEqual(/^set /i.test(sql) ? "OK" : expect.arrayContaining([expect.any(Array)]));
  }
});

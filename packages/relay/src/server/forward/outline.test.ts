import { expect, test } from "vitest";
import { outlineOf } from "./outline.ts";

const outline = (sql: string, thorough = true) => outlineOf(Buffer.from(sql), {}, thorough);

test.each([
  ["/* a */ kill 5;", "KILL", true],
  ["SHOW FULL PROCESSLIST", "SHOW FULL PROCESSLIST", true],
  ["INSERT INTO t VALUES (1, 2, 3); PURGE BINARY LOGS TO 'a'", "PURGE", false],
  ["SET STATEMENT sql_mode = '', max_statement_time = 1 FOR KILL 5", "KILL", true],
  ["EXECUTE IMMEDIATE 'SHOW BINARY LOGS'", "SHOW BINARY LOGS", false],
  ["CREATE PROCEDURE p() BEGIN DO 1; KILL 5; END", undefined, true],
  ["SELECT ';KILL 5' FROM t -- ; KILL 5", undefined, true],
  ["SELECT 'never closed", undefined, true],
])("finds what only the relay may answer in %s", (sql, own, isSingle) => {
  for (const thorough of [true, false]) expect(outline(sql, thorough)).toMatchObject({ own, isSingle });
});

test.each([
  ["DO 1; SHOW BINARY LOG STATUS", true],
  ["SELECT a, b, c, @@GLOBAL.gtid_executed FROM t", true],
  ["SELECT * FROM information_schema.session_status WHERE variable_name = 'BINLOG_SNAPSHOT_FILE'", true],
  ["SELECT * FROM information_schema.session_status WHERE variable_name = 'UPTIME'", false],
  ["SELECT * FROM notes WHERE word = 'gtid_executed'", false],
])("tells whether %s reads a position", (sql, readsPosition) => {
  expect(outline(sql).readsPosition).toBe(readsPosition);
});

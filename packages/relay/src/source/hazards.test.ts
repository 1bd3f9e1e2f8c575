import { Effect } from "effect";
import { expect, test } from "vitest";
import { findGaps, findUnreadable } from "./hazards.ts";

/** A server with no replication channels and no filters, for settings that no server in the suite has. */
const client = { version: "12.3.1-MariaDB", query: () => Effect.succeed([]) };

test("a binlog that is kept in a storage engine cannot be mirrored", () => {
  const judge = (value) => Effect.runSync(findUnreadable(client, { binlog_storage_engine: value }));
  expect(judge("innodb")).toMatchObject({ kind: "unreadable", fix: expect.stringContaining("binlog_storage_engine") });
  expect(judge("")).toBeUndefined();
});

test.each([
  [{ wsrep_on: "ON", log_slave_updates: "OFF" }, ["replicated changes"]],
  [{ wsrep_on: "ON", log_slave_updates: "ON" }, []],
  [{ read_only: "ON", log_slave_updates: "OFF" }, []],
  [{ init_connect: "SET NAMES utf8mb4; SET SESSION SQL_LOG_BIN=0" }, ["unlogged sessions"]],
  [{ init_connect: "SET sql_log_bin = 1" }, []],
])("the gaps of a source with %o are %o", (variables, topics) => {
  expect(Effect.runSync(findGaps(client, variables)).map(({ topic }) => topic)).toEqual(topics);
});

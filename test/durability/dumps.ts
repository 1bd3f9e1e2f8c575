import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { REPL, replicateFrom, startServer } from "../harness/index.ts";
import { fatalError, sourceState } from "../replication/support.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

/** Without a key, and in no binlog, so that a wrong transaction is applied without an error. */
const TABLES = "SET sql_log_bin = 0; CREATE DATABASE shop; CREATE TABLE shop.orders (note TEXT); SET sql_log_bin = 1";
export const MODES = ["GTID", "position"];
export const REUSED = { code: 1236, message: expect.stringContaining("which may have this position too") };

export const dumpOf = async (server) => ({
  notes: await orders(server),
  gtids: await server.gtids(),
  position: await server.position(),
});

export async function seed(replica, dump, source, mode, login = REPL) {
  await replica.sql("STOP SLAVE; RESET SLAVE ALL; DELETE FROM shop.orders");
  for (const note of dump.notes) await replica.sql("INSERT INTO shop.orders VALUES (?)", [note]);
  const variable = replica.flavour === "mariadb" ? "gtid_slave_pos" : "gtid_purged";
  await replica.sql(`RESET MASTER; SET GLOBAL ${variable} = ?`, [dump.gtids]);
  await replicateFrom(replica, source, { ...login, position: mode === "position" ? dump.position : undefined });
}

export async function startWithTables(kind, args = []) {
  const server = await startServer(kind, args);
  await server.sql(TABLES);
  return server;
}

/** The control shows that the dump and its position are sound. */
export async function expectTurnedAway(replica, dump, source, relay, mode) {
  await seed(replica, dump, source, mode);
  await source.sql(insertOrders(1));
  await expectOrders([replica], await orders(source));
  await seed(replica, dump, relay, mode);
  expect(await fatalError(replica)).toEqual(REUSED);
  expect(await orders(replica)).toEqual(dump.notes);
}

/** Lets `change` happen while the relay is down, and waits for the refusal. */
export async function refuseAfter(relay, change) {
  await relay.stop();
  await change();
  await relay.restart();
  await sourceState(relay, "refused");
}

export async function renewUuid(source) {
  await source.stop();
  rmSync(join(source.dataDir, "auto.cnf"));
  await source.restart();
}

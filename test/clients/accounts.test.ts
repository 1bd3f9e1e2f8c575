/** What an account may see and do through SQL: its own log and connections, and for an admin the relay itself. */

import { utimesSync } from "node:fs";
import { join } from "node:path";
import { encodeDump, encodeRegisterReplica } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import {
  connect,
  describeEach,
  eventually,
  REPL,
  type Relay,
  runClient,
  type Server,
  type Session,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { type RawClient, takeOver } from "./dump-client.ts";
import { eventsOf, rotate } from "./history.ts";

const password = REPL.password;

describeEach(["mariadb-10.11"], "accounts", (kind) => {
  let primary: Server;
  let relay: Relay;
  const login = (user: string): Promise<Session> => connect(relay, { user });
  const names = async (session: Session): Promise<unknown[]> =>
    (await session.sql("SHOW BINARY LOGS")).map(({ Log_name }) => Log_name);

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id INT); CREATE DATABASE secret");
    await primary.sql("CREATE TABLE secret.t (id INT)");
    for (const id of [1, 2, 3, 4]) {
      await rotate(primary);
      await primary.sql(`INSERT INTO secret.t VALUES (${id}); INSERT INTO shop.t VALUES (${id})`);
    }
    relay = await startRelay({
      source: primary,
      config: {
        feeds: { shop: { plugins: [{ filter: { include: ["shop"] } }] } },
        users: [
          { name: REPL.user, password },
          { name: "other", password },
          { name: "reader", password, feed: "shop" },
          { name: "admin", password, admin: true },
        ],
      },
    });
    await relay.caughtUp(primary);
  });

  async function attach(user: string, serverId: number): Promise<RawClient & { id: number }> {
    const session = await login(user);
    await session.sql("SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4");
    const client = takeOver(session);
    client.send(encodeRegisterReplica({ serverId, host: `${user}.example`, port: 3306 }));
    await client.until((payload) => payload[0] === 0);
    client.send(encodeDump({ serverId, flags: 0, file: "", offset: 4 }));
    await client.until((payload) => payload[0] === 0);
    return { ...client, id: session.connection.threadId };
  }

  test("a feed's account is told of the feed alone", async () => {
    const reader = await login("reader");
    const files = await names(reader);
    expect(files).toEqual([1, 2, 3, 4, 5].map((number) => `shop.00000${number}`));
    const { end } = (await relay.status()).feeds[0]?.log ?? {};
    expect(await reader.sql("SHOW MASTER STATUS")).toMatchObject([{ File: end?.file, Position: end?.offset }]);
    expect(await reader.value("SELECT @@gtid_binlog_pos")).toBe(await primary.gtids());
    expect(await reader.sql("SHOW SLAVE STATUS")).toEqual([]);
    expect(await reader.sql("SHOW STATUS LIKE '%slave\\_%'")).toEqual([]);
    await expect(reader.sql("SHOW BINLOG EVENTS IN 'bin.000001'")).rejects.toMatchObject({ errno: 1220 });
    await expect(relay.sql("SHOW BINLOG EVENTS IN 'shop.000001'")).rejects.toMatchObject({ errno: 1220 });
    const events = JSON.stringify(await Promise.all(files.map((file) => eventsOf(reader, String(file)))));
    expect(events).toContain("shop.t");
    expect(events).not.toContain("secret");
  });

  test("a feed takes the source's positions as well as its own", async () => {
    const reader = await login("reader");
    const starts = async (of: Server | Session, file: string): Promise<number[]> =>
      (await eventsOf(of, file)).filter(({ Event_type }) => Event_type === "Gtid").map(({ Pos }) => Pos);
    const [original, own] = [await starts(primary, "bin.000003"), await starts(reader, "shop.000003")];
    expect(own[1]).not.toBe(original[1]);
    for (const index of [0, 1]) {
      const expected = await primary.value("SELECT BINLOG_GTID_POS('bin.000003', ?)", [original[index]]);
      expect(await reader.value("SELECT BINLOG_GTID_POS('bin.000003', ?)", [original[index]])).toBe(expected);
      expect(await reader.value("SELECT BINLOG_GTID_POS('shop.000003', ?)", [own[index]])).toBe(expected);
    }

    const { file, offset } = await primary.position();
    const wait = "SELECT MASTER_POS_WAIT(?, ?, ?)";
    expect(await reader.value(wait, ["bin.000002", 4, 0.05])).toBe(0);
    expect(await reader.value(wait, [file, offset, 0.05])).toBe(0);
    expect(await reader.value(wait, [file, offset + 1, 0.05])).toBe(-1);
    const pending = reader.value(wait, [file, offset + 1, 60]);
    await primary.sql("INSERT INTO secret.t VALUES (5)");
    expect(await pending).toBe(0);
  });

  test("only an admin sees and kills the connections of other accounts", async () => {
    const [mine, theirs] = [await attach("reader", 11), await attach("other", 12)];
    const [reader, admin] = [await login("reader"), await login("admin")];
    expect((await reader.sql("SHOW FULL PROCESSLIST")).map(({ User, Command }) => [User, Command])).toEqual([
      ["reader", "Binlog Dump"],
      ["reader", "Query"],
    ]);
    expect(await reader.sql("SHOW SLAVE HOSTS")).toEqual([
      { Server_id: 11, Host: "reader.example", Port: 3306, Master_id: (await relay.status()).serverId },
    ]);
    expect(await reader.sql("SHOW STATUS LIKE 'Slaves_connected'")).toMatchObject([{ Value: "1" }]);
    for (const kill of ["KILL", "KILL QUERY"]) {
      await expect(reader.sql(`${kill} ${theirs.id}`)).rejects.toThrow(`Unknown thread id: ${theirs.id}`);
    }
    expect(await admin.sql("SHOW REPLICAS")).toMatchObject([{ Server_Id: 11 }, { Server_Id: 12 }]);

    await reader.sql(`KILL ${mine.id}`);
    await admin.sql(`KILL CONNECTION ${theirs.id}`);
    await eventually(async () => (await admin.sql("SHOW SLAVE HOSTS")).length === 0);
  });

  test("KILL QUERY ends a wait and leaves its connection", async () => {
    const waiter = await login(REPL.user);
    const failure = waiter.sql("SELECT MASTER_GTID_WAIT('5-5-5')").catch((error) => error.errno);
    await eventually(async () => JSON.stringify(await relay.sql("SHOW PROCESSLIST")).includes("5-5-5"));
    await relay.sql(`KILL QUERY ${waiter.connection.threadId}`);
    expect(await failure).toBe(1317);
    expect(await waiter.value("SELECT 1")).toBe(1);
  });

  test("only an admin may purge, or stop and start the source", async () => {
    for (const sql of [
      "PURGE BINARY LOGS TO 'bin.000002'",
      "PURGE MASTER LOGS BEFORE NOW()",
      "STOP SLAVE",
      "START REPLICA",
    ]) {
      await expect(relay.sql(sql), sql).rejects.toMatchObject({ errno: 1227 });
    }
    expect(await names(await login(REPL.user))).toHaveLength(5);
    expect((await relay.status()).source.state).toBe("streaming");
  });

  test("STOP SLAVE stores nothing more until START SLAVE", async () => {
    await relay.caughtUp(primary);
    const admin = await login("admin");
    await admin.sql("STOP SLAVE");
    expect(await admin.sql("SHOW REPLICA STATUS")).toMatchObject([{ Slave_IO_Running: "No", Last_IO_Errno: 0 }]);
    await primary.sql("INSERT INTO shop.t VALUES (6)");
    expect(await admin.value("SELECT MASTER_GTID_WAIT(?, 0.3)", [await primary.gtids()])).toBe(-1);

    expect(await runClient("mariadb-admin", ["start-slave"], { to: relay, user: "admin", password })).toMatchObject({
      code: 0,
    });
    expect(await admin.value("SELECT MASTER_GTID_WAIT(?, 60)", [await primary.gtids()])).toBe(0);
  });

  test("PURGE removes the files before a name or a time, and never the last", async () => {
    await relay.caughtUp(primary);
    const admin = await login("admin");
    await expect(admin.sql("PURGE BINARY LOGS TO 'shop.000002'")).rejects.toMatchObject({ errno: 1373 });
    await expect(admin.sql("PURGE BINARY LOGS BEFORE '2999-02-30'")).rejects.toMatchObject({ errno: 1210 });
    await admin.sql("PURGE BINARY LOGS TO 'bin.000002'");
    expect(await names(admin)).toEqual(["bin.000002", "bin.000003", "bin.000004", "bin.000005"]);

    const noon = new Date("2020-06-01T12:00:00Z");
    utimesSync(join(relay.mirrorDir, "bin.000002"), noon, noon);
    await admin.sql("SET time_zone = 'Europe/Berlin'");
    await admin.sql("PURGE BINARY LOGS BEFORE '2020-06-01 13:59'");
    expect(await names(admin)).toHaveLength(4);
    await admin.sql("PURGE BINARY LOGS BEFORE '2020-06-01 14:01'");
    expect(await names(admin)).toEqual(["bin.000003", "bin.000004", "bin.000005"]);

    await eventually(() => admin.sql("PURGE BINARY LOGS BEFORE NOW() + INTERVAL 1 DAY"));
    expect(await names(admin)).toEqual(["bin.000005"]);
    expect(await names(await login("reader"))).toHaveLength(5);
  });
});

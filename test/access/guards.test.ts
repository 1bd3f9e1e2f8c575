/** The limits on connections, and input that no client should send. */

import * as wire from "@binrelay/protocol/wire";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  connect,
  describeEach,
  eventually,
  REPL,
  type Relay,
  replicaStatus,
  replicateFrom,
  type Server,
  startProxy,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { loginRequest, outcome, rawClient, rawLogin } from "./raw-client.ts";

const PING = wire.encodeCommand(wire.Command.ping);
const query = (sql: string) => wire.encodeCommand(wire.Command.query, sql);
const FEED_USER = { user: "reader", password: "other" };
const NEIGHBOUR = { user: "neighbour", password: "third" };

describeEach(["mariadb-10.11"], "guards", (kind) => {
  let primary: Server;
  let relay: Relay;
  const config = {
    limits: { maxQuerySize: "64KiB", maxFailedLogins: 1000 },
    feeds: { shop: { plugins: [{ filter: { include: ["shop"] } }] } },
    users: [
      { name: REPL.user, password: REPL.password },
      { name: FEED_USER.user, password: FEED_USER.password, feed: "shop" },
      { name: NEIGHBOUR.user, password: NEIGHBOUR.password },
    ],
  };

  beforeAll(async () => {
    primary = await startServer(kind);
    relay = await startRelay({ source: primary, config });
    await relay.caughtUp(primary);
  });

  async function limited(limits: object) {
    const started = await startRelay({ source: primary, config: { limits } });
    await started.caughtUp(primary);
    return started;
  }

  test("connections past the limit are refused until one leaves", async () => {
    const small = await limited({ maxConnections: 2 });
    const [first] = [await rawLogin(small), await rawLogin(small)];
    await expect(connect(small)).rejects.toMatchObject({ errno: 1040 });
    first.socket.destroy();
    expect(await eventually(() => small.value("SELECT 1"))).toBe(1);
  });

  test("a login that stalls, even in TLS, and an idle connection are closed", async () => {
    const hasty = await limited({ loginTimeout: "1s", idleTimeout: "1s" });
    const [silent, halfway, idle] = [rawClient(hasty), rawClient(hasty), await eventually(() => rawLogin(hasty))];
    await Promise.all([silent.read(), halfway.read()]);
    const ends = [
      silent.read(),
      halfway.ask(wire.encodeTlsRequest(wire.Capability.tls | wire.Capability.protocol41), 1),
      idle.read(),
    ];
    expect((await Promise.all(ends)).map(outcome)).toEqual(["closed", "closed", "closed"]);
  });

  test("failed logins block their address, connections it opened before included, and no other", async () => {
    const strict = await limited({ maxFailedLogins: 2 });
    const clients = [0, 1, 2].map(() => rawClient(strict, "127.0.0.9"));
    const greetings = await Promise.all(clients.map((client) => client.read()));
    const outcomes = [];
    for (const [at, password] of ["wrong", "wrong", REPL.password].entries()) {
      outcomes.push(outcome(await clients[at]?.ask(loginRequest(greetings[at], { ...REPL, password }), 1)));
    }
    expect([...outcomes, outcome(await rawClient(strict, "127.0.0.9").read())]).toEqual([1045, 1045, 1129, 1129]);
    expect(await strict.value("SELECT 1")).toBe(1);
  });

  test("an oversized login, query or compressed frame is refused with 1153", async () => {
    const stranger = rawClient(relay);
    await stranger.read();
    stranger.socket.write(Buffer.from("ffffff01", "hex"));
    expect([outcome(await stranger.read()), outcome(await stranger.read())]).toEqual([1153, "closed"]);

    const ofSize = (size: number) => `SELECT 1 /*${"x".repeat(size)}*/`;
    expect(await relay.value(ofSize(65_000))).toBe(1);
    await expect(relay.value(ofSize(66_000))).rejects.toMatchObject({ errno: 1153 });
    const compressed = await connect(relay, { compress: true });
    expect(await compressed.value(ofSize(65_000))).toBe(1);
    await expect(compressed.value(ofSize(5_000_000))).rejects.toMatchObject({ errno: 1153 });
  });

  test("an unsupported or malformed command gets an error, and the connection lives on", async () => {
    const client = await rawLogin(relay);
    const commands = ["", "16", "ee", "15", "0c", "0e", "1f"].map((hex) => Buffer.from(hex, "hex"));
    const outcomes = [];
    for (const command of commands) outcomes.push(outcome(await client.ask(command)));
    expect(outcomes).toEqual([1047, 1047, 1047, 1835, 1835, "ok", "ok"]);
    expect(outcome(await client.ask(wire.encodeCommand(wire.Command.quit)))).toBe("closed");
  });

  test("KILL QUERY ends a wait and keeps the connection; KILL ends the connection, its own too", async () => {
    const [waiter, killer] = [await connect(relay), await connect(relay)];
    const id = waiter.connection.threadId;
    const waiting = waiter.value("SELECT MASTER_GTID_WAIT('9-9-9')").catch(({ errno }) => errno);
    await eventually(async () =>
      (await killer.sql("SHOW PROCESSLIST")).some(({ Id, Command }) => Id === id && Command === "Query"),
    );
    await killer.sql(`KILL QUERY ${id}`);
    expect([await waiting, await waiter.value("SELECT 1")]).toEqual([1317, 1]);
    await killer.sql(`KILL ${id}`);
    await expect(waiter.value("SELECT 1")).rejects.toThrow();
    await expect(killer.sql(`KILL ${killer.connection.threadId}`)).rejects.toMatchObject({ sqlState: "70100" });
    await expect(killer.value("SELECT 1")).rejects.toThrow();
  });

  test("a dump replaces an older one with its server id only if it is the same account's", async () => {
    async function dump(login = REPL) {
      const client = await rawLogin(relay, login);
      await client.ask(query("SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4"));
      await client.ask(wire.encodeDump({ serverId: 77, flags: 0, file: "", offset: 4 }));
      return client;
    }
    const older = await dump();
    await dump(FEED_USER);
    await dump(NEIGHBOUR);
    const users = async () => (await relay.status()).replicas.map(({ user }) => user);
    expect(await users()).toEqual([REPL.user, FEED_USER.user, NEIGHBOUR.user]);
    await dump();
    expect(await eventually(async () => outcome(await older.read()) === 4052, 10_000)).toBe(true);
    expect(await users()).toEqual([FEED_USER.user, NEIGHBOUR.user, REPL.user]);
  });

  test("mutated logins and commands harm no other connection", async () => {
    const bystander = await rawLogin(relay);
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(0xff)), { minLength: 1, maxLength: 4 });
    const commands = [
      undefined,
      query("SELECT @@version"),
      wire.encodeRegisterReplica({ serverId: 5, host: "replica" }),
      wire.encodeDump({ serverId: 0, flags: 1, file: "bin.000001", offset: 4 }),
      wire.encodeDump({ serverId: 0, flags: 1, file: "", offset: 4, gtidSet: Buffer.alloc(8) }),
    ];
    const property = fc.asyncProperty(
      fc.constantFrom(...commands),
      fc.boolean(),
      edits,
      async (command, compressed, changes) => {
        const client = command ? await rawLogin(relay, REPL, compressed) : rawClient(relay);
        const { bytes } = wire.encodePackets([command ?? loginRequest(await client.read())], command ? 0 : 1);
        const sent = command && compressed ? wire.encodeFrame(bytes, 0) : bytes;
        for (const [at, byte] of changes) sent[at % sent.length] = byte;
        client.socket.end(sent);
        while (await client.read());
        expect(outcome(await bystander.ask(PING))).toBe("ok");
      },
    );
    await fc.assert(property, { seed: 3308, numRuns: 200 });
    expect(relay.log()).not.toMatch(/the connection from .* failed/);
    await eventually(async () => (await relay.sql("SHOW PROCESSLIST")).length === 2);
  });

  test("dumps with server id 0 do not replace each other", async () => {
    const start = await primary.position();
    // More than the sockets hold, so that a dump stays open while its client does not read.
    await primary.sql("CREATE DATABASE bulk; CREATE TABLE bulk.t SELECT REPEAT('x', 1e6) AS b FROM bulk.seq_1_to_24");
    await relay.caughtUp(primary);
    for (const _ of [1, 2]) {
      const client = await rawLogin(relay);
      await client.ask(query("SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4"));
      await client.ask(wire.encodeDump({ serverId: 0, flags: 0, ...start }));
    }
    expect((await relay.status()).replicas).toMatchObject([{ serverId: 0 }, { serverId: 0 }]);
  });

  test("a replica that comes before the source has ever been reached tries again", async () => {
    const [proxy, replica] = await Promise.all([startProxy(primary), startServer(kind)]);
    proxy.pointAt(undefined);
    const early = await startRelay({ source: proxy });
    await replicateFrom(replica, early);
    await eventually(async () =>
      String((await replicaStatus(replica)).Last_IO_Error).includes("has not reached its source"),
    );
    proxy.pointAt(primary);
    await primary.sql("CREATE DATABASE shop");
    await caughtUp(replica, primary);
    expect(await replica.value("SHOW DATABASES LIKE 'shop'")).toBe("shop");
  });

  test("a busy port is one line", async () => {
    const listen = `127.0.0.1:${relay.port}`;
    const { code, output } = await binrelay([
      "run",
      "--source",
      primary.url,
      "--listen",
      listen,
      "--data-dir",
      tempDir(),
    ]);
    expect(code).toBe(1);
    expect(output.trim().split("\n").at(-1)).toContain(`cannot listen on ${listen}: the address is already in use`);
  });
});

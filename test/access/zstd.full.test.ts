/** zstd on both of the relay's sides. Real replicas that ask for it are in replicas.test.ts. */

import { once } from "node:events";
import { createConnection } from "node:net";
import { EventType } from "@binrelay/protocol/binlog";
import * as wire from "@binrelay/protocol/wire";
import { decompress } from "fzstd";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import {
  describeEach,
  eventually,
  HOST,
  mysqlAtLeast,
  NEWEST_MYSQL,
  REPL,
  replicateFrom,
  startProxy,
  startRelay,
  startServer,
  testWhere,
  traits,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  eventsOf,
  expectExactMirror,
  expectSameTables,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  WITH_SHOP_FEED,
} from "../replication/support.ts";

const COMPRESSING = { source: { compress: true, plugins: [{ semisync: {} }] } };

describeEach([NEWEST_MYSQL], "zstd", (kind) => {
  const { semisync } = traits(kind);
  const hasZstd = mysqlAtLeast(kind, "8.0.18");
  let primary, toPrimary, upper, toUpper, lower;

  beforeAll(async () => {
    primary = await startServer(kind, semisync ? SEMISYNC_PRIMARY : []);
    toPrimary = await startProxy(primary);
    upper = await startRelay({ source: toPrimary, config: COMPRESSING });
    toUpper = await startProxy(upper);
    lower = await startRelay({ source: toUpper, config: COMPRESSING });
    if (semisync) await semisyncAttached(primary);
    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (b LONGBLOB)");
    await lower.caughtUp(primary);
  });

  async function insert(...sizes: number[]) {
    for (const size of sizes) {
      await primary.sql("INSERT INTO shop.t VALUES (REPEAT('x', ?))", [size]);
      await lower.caughtUp(primary);
    }
    for (const relay of [upper, lower]) await expectExactMirror(relay, primary);
    if (semisync) expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
  }

  async function logIn() {
    const socket = createConnection(upper.port, HOST).on("error", () => {});
    onTestFinished(() => void socket.destroy());
    const read = async () => (await once(socket, "data"))[0].subarray(wire.PACKET_HEADER_LENGTH);
    const { nonce } = wire.decodeGreeting(await read());
    const { protocol41, secureConnection, zstd } = wire.Capability;
    const authData = wire.nativePassword.scramble(REPL.password, nonce);
    const capabilities = protocol41 | secureConnection | zstd;
    const request = wire.encodeLoginRequest({ capabilities, user: REPL.user, authData, plugin: "" });
    socket.write(wire.encodePackets([request], 1).bytes);
    expect(wire.isOk(await read())).toBe(true);
    return socket;
  }

  const query = (sql: string) => wire.encodePackets([wire.encodeCommand(wire.Command.query, sql)], 0).bytes;

  test("carries acks and an event of over 16 MB from one relay to the next", async () => {
    await insert(1, 100);
    // The relay below asks questions each second, and their answers are counted too.
    const before = toUpper.bytes.down;
    await insert(17_000_000, 1);
    expect(toPrimary.bytes.down).toBeLessThan(1_000_000);
    // zlib's fastest level would take over 70,000.
    expect(toUpper.bytes.down - before).toBeLessThan(50_000);
    await eventually(async () => (await lower.status()).source.acks.count >= 4);
    expect((await lower.status()).source.connections).toBe(1);
  });

  testWhere(hasZstd)("reaches a source that allows only zstd, and one that allows only zlib", async () => {
    for (const algorithm of ["zstd", "zlib"]) {
      await primary.sql("SET GLOBAL protocol_compression_algorithms = ?", [algorithm]);
      await upper.restart();
      await insert(1, 300_000, 1);
      expect((await upper.status()).source).toMatchObject({ connections: 1, semisync });
    }
  });

  testWhere(mysqlAtLeast(kind, "8.0.20"))("compressed transactions of any size reach a feed's replica", async () => {
    const [source, replica] = await Promise.all([
      startServer(kind, ["--binlog-transaction-compression"]),
      startServer(kind),
    ]);
    const relay = await startRelay({ source, config: WITH_SHOP_FEED });
    await replicateFrom(replica, relay, SHOP);
    await source.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    // The last of these hold over 4 MiB, and are decompressed block by block.
    await source.sql("INSERT INTO shop.orders (note) SELECT REPEAT(UUID(), 1500) FROM shop.orders;".repeat(9));
    await expectSameTables(replica, source);
    const payloads = eventsOf(relay.mirrorDir, "bin.000001").filter(
      ({ type }) => type === EventType.TransactionPayload,
    );
    expect(payloads).toHaveLength(10);
  });

  test("answers a client in frames that another decoder reads", async () => {
    const socket = await logIn();
    const text = "abc".repeat(100);
    const answered = once(socket, "data");
    socket.write(wire.encodeFrame(query(`SELECT '${text}' AS a`), 0, "zstd"));
    const [frame] = await answered;
    expect(Buffer.from(decompress(frame.subarray(wire.FRAME_HEADER_LENGTH))).toString()).toContain(text);
  });

  test.each([
    ["declares more than a query may have", 5_000_000],
    ["holds more than it declares", 1000],
  ])("closes a client whose frame %s, and serves on", async (_, declared) => {
    const socket = await logIn();
    const frame = wire.encodeFrame(query(`SELECT '${"x".repeat(4_999_986)}'`), 0, "zstd");
    frame.writeUIntLE(declared, 4, 3);
    socket.write(frame);
    await once(socket.resume(), "end");
    expect(await upper.value("SELECT 1")).toBe(1);
  });
});

/** The relay's dumps against the primary's, packet by packet, and START SLAVE UNTIL on real replicas. */

import { crc32 } from "node:zlib";
import {
  EventFlag,
  EventType,
  eventBody,
  eventFlags,
  eventLogPos,
  eventServerId,
  eventTimestamp,
  eventType,
  flavourOf,
} from "@binrelay/protocol/binlog";
import { type DumpRequest, encodeDump } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import {
  describeEach,
  eventually,
  FIRST_POSITION,
  KINDS,
  REPL,
  replicaStatus,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { dump, type Packet } from "./dump-client.ts";
import { eventsOf, FILES, type Pair, startWithHistory } from "./history.ts";

const NON_BLOCKING = 0x01;
const ANNOTATE = 0x02;
const CHECKSUMS = "SET @master_binlog_checksum = @@global.binlog_checksum";
const MODERN = [CHECKSUMS, "SET @mariadb_slave_capability = 4"];

const isMadeUp = (event: Buffer): boolean =>
  (eventFlags(event) & EventFlag.artificial) !== 0 || eventType(event) === EventType.Heartbeat;

/** MariaDB's made-up Gtid_list and MySQL's heartbeat move a replica past what it is not sent. */
const isSkipNotice = (packet: Packet | undefined): boolean =>
  packet?.payload[0] === 0 && isMadeUp(packet.payload.subarray(1)) && eventType(packet.payload, 1) !== EventType.Rotate;

/** What a sender makes up bears its own server id. That may differ, and so may the GTIDs that a skip notice lists. */
function describePacket(packet: Packet, senderId: number): string {
  const { payload } = packet;
  if (payload[0] === 0xff) return `error ${payload.readUInt16LE(1)}`;
  if (payload[0] === 0xfe) return `EOF of ${payload.length} bytes`;
  const event = Buffer.from(payload.subarray(1));
  const summary = `type ${eventType(event)} to ${eventLogPos(event)} flags ${eventFlags(event)}:`;
  if (!isMadeUp(event)) return `${summary} ${event.toString("hex")}`;
  expect(eventServerId(event)).toBe(senderId);
  const checksummed = crc32(event.subarray(0, -4)) === event.readUInt32LE(event.length - 4);
  const body = eventBody(event, 0, checksummed);
  const content = eventType(event) === EventType.GtidList ? `list flags ${body.readUInt8(3)}` : body.toString("hex");
  return `${summary} at ${eventTimestamp(event)} ${content}${checksummed ? " with checksum" : ""}`;
}

/** Of several skip notices in a row, the relay sends only the last. */
function comparable(packets: Packet[], senderId: number): string[] {
  expect(packets.map(({ sequence }) => sequence)).toEqual(packets.map((_, index) => (index + 1) % 256));
  return packets
    .filter((packet, index) => !(isSkipNotice(packet) && isSkipNotice(packets[index + 1])))
    .map((packet) => describePacket(packet, senderId));
}

describeEach(KINDS, "a dump from the relay", (kind) => {
  const mariadb = kind.startsWith("mariadb");
  let pair: Pair;
  let relayId: number;
  /** In the order of the binlog, each with where its transaction starts. */
  let transactions: Array<{ gtid: string; file: string; offset: number }>;

  beforeAll(async () => {
    pair = await startWithHistory(kind);
    relayId = (await pair.relay.status()).serverId;
    const events = (await Promise.all(FILES.map((file) => eventsOf(pair.primary, file)))).flat();
    transactions = events
      .filter(({ Event_type }) => Event_type === "Gtid")
      .map(({ Info, Log_name, Pos }) => ({
        gtid: /(?<=GTID )[\d-]+|(?<=')[\w-]+:\d+/.exec(Info)?.[0] ?? "",
        file: Log_name,
        offset: Pos,
      }));
    expect(transactions.length).toBeGreaterThan(10);
  });

  async function fromBoth(setup: string[], request: Partial<DumpRequest>): Promise<[string[], string[]]> {
    const command = encodeDump({ serverId: 99, flags: NON_BLOCKING, file: "", offset: 4, ...request });
    const [primary, relay] = await Promise.all([dump(pair.primary, setup, command), dump(pair.relay, setup, command)]);
    return [comparable(primary, pair.primary.serverId), comparable(relay, relayId)];
  }

  async function expectSame(setup: string[], request: Partial<DumpRequest>): Promise<string[]> {
    const [expected, actual] = await fromBoth(setup, request);
    expect.soft(actual, `${setup.at(-1)} ${JSON.stringify({ ...request, gtidSet: undefined })}`).toEqual(expected);
    return expected;
  }

  /** The position of a replica that has the first `count` transactions. */
  function after(count: number): string {
    const flavour = flavourOf(pair.primary.flavour);
    const gtids = transactions.slice(0, count).map(({ gtid }) => gtid);
    return flavour.parseGtids(gtids.join(",")).position();
  }

  test("equals the primary's from the start of each file, and with no file named", async () => {
    for (const file of ["", ...FILES]) expect((await expectSame(MODERN, { file })).length).toBeGreaterThan(10);
  });

  test("equals the primary's from every event of a file, and from the end of the log", async () => {
    for (const { Log_name, Pos } of await eventsOf(pair.primary, "bin.000002")) {
      await expectSame(MODERN, { file: Log_name, offset: Pos });
    }
    await expectSame(MODERN, await pair.primary.position());
  });

  test("equals the primary's for a client that declines checksums, or has server id 0", async () => {
    await expectSame(["SET @mariadb_slave_capability = 4", "SET @master_binlog_checksum = 'NONE'"], {});
    await expectSame(MODERN, { serverId: 0, flags: mariadb ? NON_BLOCKING : 0 });
  });

  test("equals the primary's from every GTID position", async () => {
    for (let count = 0; count <= transactions.length; count++) {
      const position = after(count);
      const flavour = flavourOf("mysql");
      if (mariadb) await expectSame([...MODERN, `SET @slave_connect_state = '${position}'`], {});
      else {
        const gtidSet = flavour.encodeGtidList(flavour.parseGtids(position));
        await expectSame([CHECKSUMS, `SET @replica_has = '${position}'`], { gtidSet });
      }
    }
  });

  testWhere(!mariadb)("equals the primary's for a GTID set with holes", async () => {
    const flavour = flavourOf("mysql");
    const has = transactions.filter((_, index) => index % 3 !== 2).map(({ gtid }) => gtid);
    await expectSame([CHECKSUMS], { gtidSet: flavour.encodeGtidList(flavour.parseGtids(has.join(","))) });
  });

  testWhere(!mariadb)("equals the primary's for a GTID set beside a file name, or a name and an offset", async () => {
    const flavour = flavourOf("mysql");
    for (const count of [0, 2, 8]) {
      const gtidSet = flavour.encodeGtidList(flavour.parseGtids(after(count)));
      const starts = [FIRST_POSITION, ...[1, 3, 6].map((index) => transactions[index] ?? FIRST_POSITION)];
      for (const { file, offset } of starts) await expectSame([CHECKSUMS], { gtidSet, file, offset });
    }
  });

  testWhere(!mariadb)("keeps the start-up mark for a replica whose GTIDs are all from elsewhere", async () => {
    const flavour = flavourOf("mysql");
    const elsewhere = flavour.parseGtids("99999999-9999-9999-9999-999999999999:1-5");
    await expectSame([CHECKSUMS], { gtidSet: flavour.encodeGtidList(elsewhere) });
  });

  testWhere(mariadb)(
    "has annotations, and transactions marked skip_replication, only where the primary's has",
    async () => {
      const plain = await expectSame(MODERN, {});
      const annotated = await expectSame(MODERN, { flags: NON_BLOCKING | ANNOTATE });
      const skipping = await expectSame([...MODERN, "SET skip_replication = 1"], {});
      expect(annotated.length).toBeGreaterThan(plain.length);
      expect(skipping.length).toBeLessThan(plain.length);
    },
  );

  testWhere(mariadb)("equals the primary's for clients that know nothing of MariaDB's events", async () => {
    // The text of the fillers is the sender's own, and MariaDB 10.11 gives up at the first XA transaction.
    const headers = (packets: string[]): unknown[] => packets.slice(0, 32).map((packet) => packet.split(":")[0]);
    for (const level of [0, 1, 2, 3]) {
      const [expected, actual] = await fromBoth([CHECKSUMS, `SET @mariadb_slave_capability = ${level}`], {});
      expect.soft(headers(actual), `capability ${level}`).toEqual(headers(expected));
    }
  });

  testWhere(mariadb)("ends where the primary's does for a replica that asks to stop at a GTID", async () => {
    for (const count of [3, 8, transactions.length]) {
      const range = `SET @slave_connect_state = '${after(2)}', @slave_until_gtid = '${after(count)}'`;
      await expectSame([...MODERN, range], { flags: 0 });
    }
  });

  test("is refused as the primary's is", async () => {
    for (const request of [
      { file: "other.000001" },
      { file: "bin.000001", offset: 1e6 },
      { file: "bin.000001", offset: 3 },
    ]) {
      expect((await fromBoth(MODERN, request)).map((packets) => packets.at(-1))).toEqual(["error 1236", "error 1236"]);
    }
  });

  test("stops a real replica where START SLAVE UNTIL says, by position and by GTID", async () => {
    const replica = await startServer(kind, ["--secure-file-priv="]);
    const applied = async (): Promise<unknown> =>
      replica.value(mariadb ? "SELECT @@gtid_slave_pos" : "SELECT @@global.gtid_executed");
    const runUntil = async (condition: string, count: number): Promise<void> => {
      await replica.sql(`START SLAVE UNTIL ${condition}`);
      await eventually(async () => (await replicaStatus(replica)).Slave_SQL_Running === "No");
      expect(await replicaStatus(replica)).toMatchObject({ Last_SQL_Error: "", Last_IO_Error: "" });
      expect(await applied()).toBe(after(count));
      await replica.sql("STOP SLAVE");
    };

    await replica.sql(
      `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ?, MASTER_USER = ?, MASTER_PASSWORD = ?, MASTER_SSL = 0,
       MASTER_LOG_FILE = ?, MASTER_LOG_POS = ?`,
      [pair.relay.port, REPL.user, REPL.password, FIRST_POSITION.file, FIRST_POSITION.offset],
    );
    const fifth = transactions[4];
    await runUntil(`MASTER_LOG_FILE = '${fifth?.file}', MASTER_LOG_POS = ${fifth?.offset}`, 4);

    await replica.sql(`CHANGE MASTER TO ${mariadb ? "MASTER_USE_GTID = slave_pos" : "MASTER_AUTO_POSITION = 1"}`);
    await runUntil(`${mariadb ? "MASTER_GTID_POS" : "SQL_AFTER_GTIDS"} = '${after(8)}'`, 8);
  });
});

/**
 * MySQL 8.0, 8.4 and 9 on both sides of the relay, without a live server: a scripted source serves files that they
 * wrote, and a scripted replica sends what their source code says that they send.
 */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import {
  decodeRotate,
  EventFlag,
  EventType,
  encodeEvent,
  eventBody,
  eventType,
  flavourOf,
  MAGIC,
  withoutInUseFlag,
} from "@binrelay/protocol/binlog";
import { type DumpRequest, encodeDump, encodeRegisterReplica } from "@binrelay/protocol/wire";
import { describe, expect, test } from "vitest";
import { connect, eventually, REPL, type Relay, startRelay } from "../harness/index.ts";
import { endsDump, type Packet, type RawClient, takeOver } from "./dump-client.ts";
import { eventsOf } from "./history.ts";
import {
  type BinlogFile,
  heartbeatV2Body,
  type Script,
  sizeOf,
  splitEvents,
  startScriptedMysql,
} from "./scripted-mysql.ts";

const CORPUS = process.env.BINRELAY_BINLOG_CORPUS;
const TAGGED = "binlog_transaction_with_GTID_TAG.000001";
const COMPRESSED = "mysql-bin.000057";
const OTHERS = [
  "vector.binlog",
  "json-opaque.binlog",
  "minimal_row_metadata.000001",
  "time_issue.000001",
  "transaction_compression.000001",
  "mysql-enum-string-set.000001",
  "json.binlog.000001",
];
const NON_BLOCKING = 0x01;
const HEARTBEAT_V2 = 0x02;
const mysql = flavourOf("mysql");

const bodyOf = (event: Buffer | undefined): Buffer => eventBody(event as Buffer, 0, true);
const eventsIn = (packets: Packet[], prefix = 1): Buffer[] => packets.map(({ payload }) => payload.subarray(prefix));
const hex = (events: Buffer[]): string[] => events.map((event) => event.toString("hex"));

function append(file: BinlogFile, type: number, body: Buffer, flags = 0): void {
  file.events.push(
    encodeEvent({ type, serverId: 1, timestamp: 1, flags, logPos: sizeOf(file) + body.length + 23 }, body, true),
  );
}

/** A file that its server had closed is followed by the head of the next, as it was there. */
function scriptOf(corpusFile: string): Script {
  const [format, ...rest] = splitEvents(readFileSync(join(CORPUS ?? "", corpusFile))) as [Buffer, ...Buffer[]];
  const events = [withoutInUseFlag(format), ...rest];
  const gtids = mysql.decodeGtidList(bodyOf(events[1]));
  for (const gtid of events.flatMap((event) => mysql.readGtid(event, 0) ?? [])) gtids.add(gtid);
  const gtidMode = events.some((event) => eventType(event) === EventType.AnonymousGtid) ? "OFF" : "ON";
  const last = eventType(events.at(-1) as Buffer);
  const next = {
    name: last === EventType.Rotate ? decodeRotate(bodyOf(events.at(-1))).file : "binlog.000002",
    events: events.slice(0, 1),
  };
  append(next, EventType.PreviousGtids, mysql.encodeGtidList(gtids), EventFlag.ignorable);
  const name = next.name.replace(/\d+$/, (number) => String(Number(number) - 1).padStart(6, "0"));
  const closed = last === EventType.Rotate || last === EventType.Stop;
  return { files: closed ? [{ name, events }, next] : [{ name, events }], gtidMode, gtidExecuted: gtids.toString() };
}

async function expectMirrored(relay: Relay, { files }: Script): Promise<void> {
  const open = files.at(-1) as BinlogFile;
  await eventually(async () => {
    const { mirror, source } = await relay.status();
    expect(mirror.end, source.reason ?? "").toEqual({ file: open.name, offset: sizeOf(open) });
  }, 20_000);
  for (const { name, events } of files) {
    expect(readFileSync(join(relay.mirrorDir, name)).toString("hex")).toBe(hex([MAGIC, ...events]).join(""));
  }
}

async function relayOf(script: Script, flags: string[] = []) {
  const source = await startScriptedMysql(script);
  const relay = await startRelay({ source, flags });
  await expectMirrored(relay, script);
  return { source, relay };
}

/** The login of a replica of 8.0.26 or later, up to its dump command. */
async function replicaOf(
  relay: Relay,
  script: Script,
  request: Partial<DumpRequest>,
  semisync?: "source" | "master",
): Promise<RawClient> {
  const { serverId, serverUuid } = await relay.status();
  const session = await connect(relay, { connectAttributes: { _client_role: "binary_log_listener" } });
  const uuid = "0e11fa47-71ca-11e1-9e33-c80aa9429562";
  expect(await session.value("SELECT UNIX_TIMESTAMP()")).toBeGreaterThan(1e9);
  expect(await session.value("SELECT @@GLOBAL.SERVER_ID")).toBe(serverId);
  await session.sql("SET @master_heartbeat_period = 100000000, @source_heartbeat_period = 100000000");
  await session.sql(
    "SET @master_binlog_checksum = @@global.binlog_checksum, @source_binlog_checksum = @@global.binlog_checksum",
  );
  expect(await session.value("SELECT @source_binlog_checksum")).toBe("CRC32");
  expect(await session.value("SELECT @@GLOBAL.GTID_MODE")).toBe(script.gtidMode);
  expect(await session.value("SELECT @@GLOBAL.SERVER_UUID")).toBe(serverUuid);
  await session.sql(`SET @slave_uuid = '${uuid}', @replica_uuid = '${uuid}'`);
  if (semisync) {
    expect(await session.value(`SELECT @@global.rpl_semi_sync_${semisync}_enabled`)).toBe(1);
    await session.sql(`SET @rpl_semi_sync_${semisync === "source" ? "replica" : "slave"} = 1`);
  }
  const client = takeOver(session);
  client.send(encodeRegisterReplica({ serverId: 2, port: 3306 }));
  await client.until((payload) => payload[0] === 0);
  client.send(encodeDump({ serverId: 2, flags: HEARTBEAT_V2, file: "", offset: 4, ...request }));
  return client;
}

const isHeartbeat = (payload: Buffer): boolean => payload[0] === 0 && eventType(payload, 1) === EventType.HeartbeatV2;

describe.skipIf(CORPUS === undefined)("MySQL 8 and 9", () => {
  test.each([TAGGED, COMPRESSED, ...OTHERS])("%s is mirrored, listed and served byte for byte", async (corpusFile) => {
    const script = scriptOf(corpusFile);
    const { relay, source } = await relayOf(script);
    const [first, open] = [script.files[0], script.files.at(-1)] as [BinlogFile, BinlogFile];

    expect(await relay.value("SELECT VERSION()")).toBe(source.version);
    expect(await relay.sql("SHOW BINARY LOG STATUS")).toMatchObject([
      { File: open.name, Position: sizeOf(open), Executed_Gtid_Set: script.gtidExecuted },
    ]);
    expect(await relay.sql("SHOW BINARY LOGS")).toEqual(
      script.files.map((file) => ({ Log_name: file.name, File_size: sizeOf(file), Encrypted: "No" })),
    );
    const listed = await eventsOf(relay, first.name);
    expect(listed).toHaveLength(first.events.length);
    expect(JSON.stringify(listed)).not.toMatch(/Unknown|cannot be decoded/);

    const replica = await replicaOf(relay, script, { file: first.name });
    const received = eventsIn(await replica.until(isHeartbeat));
    expect(bodyOf(received.pop())).toEqual(heartbeatV2Body(open.name, sizeOf(open)));
    const stored = received.filter((event) => !(event.readUInt16LE(17) & EventFlag.artificial));
    expect(hex(stored)).toEqual(hex(script.files.flatMap(({ events }) => events)));
  });

  test("a replica's tagged GTID set decides what it is sent", async () => {
    const script = scriptOf(TAGGED);
    const { relay } = await relayOf(script);
    const uuid = "55778904-0299-11f1-b1b8-4ef0c4956feb";
    expect(await relay.sql("SELECT @@global.gtid_purged purged, @@global.gtid_executed executed")).toEqual([
      { purged: `${uuid}:1-13:mytag:1-2`, executed: `${uuid}:1-13:mytag:1-3` },
    ]);

    // The server's own encoding of the set before the file. It ends with where the tag's interval does, exclusive.
    const typesSent = async (tagEnd: bigint): Promise<unknown[]> => {
      const gtidSet = Buffer.from(bodyOf(script.files[0]?.events[1]));
      gtidSet.writeBigUInt64LE(tagEnd, gtidSet.length - 8);
      const packets = await (await replicaOf(relay, script, { gtidSet, flags: HEARTBEAT_V2 | NON_BLOCKING })).until(
        endsDump,
      );
      return packets.map(({ payload }) => (payload[0] === 0xff ? payload.readUInt16LE(1) : payload[5]));
    };
    expect(await typesSent(3n)).toContain(EventType.TaggedGtid);
    expect(await typesSent(4n)).toEqual([
      EventType.Rotate,
      EventType.FormatDescription,
      EventType.PreviousGtids,
      undefined,
    ]);
    expect(await typesSent(2n)).toEqual([1236]);
  });

  test("a relay starts at the current file of a source that has dropped SHOW MASTER STATUS, and resumes from it", async () => {
    const script = scriptOf(TAGGED);
    const file = script.files[0] as BinlogFile;
    const [whole, transaction] = [script.gtidExecuted, file.events.splice(2).slice(0, -1)];
    const open = { ...script, files: [file], gtidExecuted: whole.replace(/3$/, "2") };
    const source = await startScriptedMysql(open);
    const relay = await startRelay({
      source,
      config: { source: { from: "current" }, users: [{ name: REPL.user, password: REPL.password }] },
    });
    await expectMirrored(relay, open);

    await relay.stop();
    open.gtidExecuted = whole;
    source.commit(transaction);
    await relay.restart();
    await expectMirrored(relay, open);
    expect(await relay.value("SELECT @@global.gtid_executed")).toBe(whole);
  });

  test("a compressed transaction that the replica has is skipped whole, with a heartbeat in its place", async () => {
    const script = scriptOf(COMPRESSED);
    const { relay } = await relayOf(script);
    const { name, events } = script.files[0] as BinlogFile;
    const gtidSet = mysql.encodeGtidList(mysql.parseGtids("76f3e7be-6720-11ed-9cad-0242ac110002:1-12"));
    const replica = await replicaOf(relay, script, { gtidSet, flags: HEARTBEAT_V2 | NON_BLOCKING });
    const [notice, ...last] = eventsIn(await replica.until(endsDump)).slice(3, -1);
    expect(bodyOf(notice)).toEqual(heartbeatV2Body(name, sizeOf({ events: events.slice(0, -2) })));
    expect(hex(last)).toEqual(hex(events.slice(-2)));
    expect(last.map((event) => eventType(event))).toEqual([EventType.Gtid, EventType.TransactionPayload]);
  });

  test("events of unknown types pass untouched, between transactions and inside them", async () => {
    const script = scriptOf("json-opaque.binlog");
    const file = script.files[0] as BinlogFile;
    const commit = bodyOf(file.events.pop());
    append(file, 99, Buffer.from("inside"));
    append(file, EventType.Xid, commit);
    append(file, 100, Buffer.from("between"), EventFlag.ignorable);
    const { relay } = await relayOf(script);
    const replica = await replicaOf(relay, script, { file: file.name, flags: NON_BLOCKING });
    expect(hex(eventsIn(await replica.until(endsDump)).slice(1, -1))).toEqual(hex(file.events));
    expect((await eventsOf(relay, file.name)).at(-1)).toMatchObject({ Event_type: "Unknown", Info: "event type 100" });
  });

  test.each(["source", "master"] as const)(
    "semi-sync works on both sides under the rpl_semi_sync_%s names",
    async (naming) => {
      const script = { ...scriptOf(COMPRESSED), semisync: naming };
      const file = script.files[0] as BinlogFile;
      const [whole, transaction] = [script.gtidExecuted, file.events.splice(-2)];
      script.gtidExecuted = whole.replace(/13$/, "12");
      const { relay, source } = await relayOf(script, ["--semisync"]);
      const replica = await replicaOf(relay, script, { file: file.name, offset: sizeOf(file) }, naming);
      await replica.until((payload) => payload[7] === EventType.HeartbeatV2);

      script.gtidExecuted = whole;
      source.commit(transaction);
      await eventually(() => source.acks.includes(`${file.name}:${sizeOf(file)}`));
      await expectMirrored(relay, script);

      const { length } = await replica.until((payload) => payload[7] === EventType.TransactionPayload);
      await eventually(() => replica.packets.length > length);
      expect(replica.packets.filter(({ payload }) => payload[1] !== 0xef)).toEqual([]);
      expect(hex(eventsIn(replica.packets.slice(length - 2, length), 3))).toEqual(hex(transaction));
      // The end of the transaction asks for an acknowledgement, and the packet after it starts the count again.
      expect(replica.packets[length - 1]?.payload[2]).toBe(1);
      expect(replica.packets[length]?.sequence).toBe(1);
      expect(await relay.sql("SHOW REPLICA STATUS")).toMatchObject([
        { Replica_IO_Running: "Yes", Executed_Gtid_Set: whole },
      ]);
      expect(await relay.sql("SHOW REPLICAS")).toMatchObject([
        { Server_Id: 2, Replica_UUID: expect.stringMatching(/^0e11/) },
      ]);
    },
  );
});

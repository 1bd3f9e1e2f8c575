/**
 * Binlog files of MySQL 8.0, 8.4 and 9 through the relay, between a scripted source and a scripted replica. This covers
 * what the suite's own MySQL 8 is too old for, and its missing semi-sync plugins.
 */

import { EventFlag, EventType, eventType, flavourOf, type Gtid } from "@binrelay/protocol/binlog";
import type { DumpRequest } from "@binrelay/protocol/wire";
import { describe, expect, test } from "vitest";
import { BINLOGS, hasCorpus, inCorpus, recorded } from "../fixtures/index.ts";
import { eventually, REPL, type Relay, startRelay, testWhere } from "../harness/index.ts";
import { endsDump, type Packet, type RawClient } from "./dump-client.ts";
import { eventsOf } from "./history.ts";
import { type BinlogFile, heartbeatV2Body, type Script, sizeOf, startScriptedMysql } from "./scripted-mysql.ts";
import { HEARTBEAT_V2, REPLICA_UUID, startScriptedReplica } from "./scripted-replica.ts";
import { append, bodyOf, expectMirrored, hex, scriptOf } from "./scripts.ts";

const TAGGED = inCorpus("binlog_transaction_with_GTID_TAG.000001");
const NON_BLOCKING = 0x01;
const COM_BINLOG_DUMP = 0x12;
const SERVER_ID_AT = 7;
const mysql = flavourOf("mysql");

const eventsIn = (packets: Packet[], prefix = 1): Buffer[] => packets.map(({ payload }) => payload.subarray(prefix));

async function relayOf(script: Script, flags: string[] = []) {
  const source = await startScriptedMysql(script);
  const relay = await startRelay({ source, flags });
  await expectMirrored(relay, script);
  return { source, relay };
}

async function replicaOf(
  relay: Relay,
  script: Script,
  request: Partial<DumpRequest>,
  semisync?: "source" | "master",
): Promise<RawClient> {
  const { serverId, serverUuid } = await relay.status();
  const replica = await startScriptedReplica(relay, request, semisync);
  const { gtidMode } = script;
  expect(replica.told).toMatchObject({ serverId: String(serverId), checksum: "CRC32", gtidMode, uuid: serverUuid });
  expect(Number(replica.told.clock)).toBeGreaterThan(1e9);
  return replica;
}

/** A source whose open file ends with its first compressed transaction, and the GTIDs that it had before that. */
function endingCompressed(): { script: Script; before: string } {
  const whole = scriptOf(recorded("compressed"));
  const { name, events } = whole.files[0] as BinlogFile;
  const kept = events.slice(0, events.findIndex((event) => eventType(event) === EventType.TransactionPayload) + 1);
  const { stream, sequence } = mysql.readGtid(kept.at(-2) as Buffer, 0) as Gtid;
  const script = { ...whole, files: [{ name, events: kept }], gtidExecuted: `${stream}:1-${sequence}` };
  return { script, before: `${stream}:1-${sequence - 1n}` };
}

const isHeartbeat = (payload: Buffer): boolean => payload[0] === 0 && eventType(payload, 1) === EventType.HeartbeatV2;

describe("MySQL 8 and 9", () => {
  test.each(BINLOGS)("%s is mirrored, listed and served byte for byte", async (_, path) => {
    const script = scriptOf(path);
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

  testWhere(hasCorpus)("a replica's tagged GTID set decides what it is sent", async () => {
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

  testWhere(hasCorpus)(
    "a relay starts at the current file of a source that has dropped SHOW MASTER STATUS, and resumes from it",
    async () => {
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
    },
  );

  test("a compressed transaction that the replica has is skipped whole, with a heartbeat in its place", async () => {
    const { script, before } = endingCompressed();
    const { relay } = await relayOf(script);
    const { name, events } = script.files[0] as BinlogFile;
    const gtidSet = mysql.encodeGtidList(mysql.parseGtids(before));
    const replica = await replicaOf(relay, script, { gtidSet, flags: HEARTBEAT_V2 | NON_BLOCKING });
    const [notice, ...last] = eventsIn(await replica.until(endsDump)).slice(3, -1);
    expect(bodyOf(notice)).toEqual(heartbeatV2Body(name, sizeOf({ events: events.slice(0, -2) })));
    expect(hex(last)).toEqual(hex(events.slice(-2)));
    expect(last.map((event) => eventType(event))).toEqual([EventType.Gtid, EventType.TransactionPayload]);
  });

  test("events of unknown types pass untouched, between transactions and inside them", async () => {
    const whole = scriptOf(recorded("partial-json"));
    const file = whole.files[0] as BinlogFile;
    const script = { ...whole, files: [file] };
    file.events.pop();
    const commit = bodyOf(file.events.pop());
    append(file, 99, Buffer.from("inside"));
    append(file, EventType.Xid, commit);
    append(file, 100, Buffer.from("between"), EventFlag.ignorable);
    const { relay } = await relayOf(script);
    const replica = await replicaOf(relay, script, { file: file.name, flags: NON_BLOCKING });
    expect(hex(eventsIn(await replica.until(endsDump)).slice(1, -1))).toEqual(hex(file.events));
    expect((await eventsOf(relay, file.name)).at(-1)).toMatchObject({ Event_type: "Unknown", Info: "event type 100" });
  });

  test("a probe asks for frequent heartbeats, which are all that a source sends while it skips GTIDs", async () => {
    const { relay, source } = await relayOf(endingCompressed().script);
    const before = source.commands.length;
    await relay.restart();
    const isProbe = (command: Buffer): boolean =>
      command[0] === COM_BINLOG_DUMP && command.readUInt32LE(SERVER_ID_AT) === 0;
    await eventually(() => source.commands.slice(before).some(isProbe));
    const sent = source.commands.slice(before);
    const settings = sent.slice(0, sent.findIndex(isProbe)).findLast((command) => command.includes("SET @"));
    const nanoseconds = Number(/@source_heartbeat_period = (\d+)/.exec(String(settings))?.[1]);
    expect(nanoseconds).toBeGreaterThan(0);
    expect(nanoseconds).toBeLessThan(1e9);
  });

  test.each(["source", "master"] as const)(
    "semi-sync works on both sides under the rpl_semi_sync_%s names",
    async (naming) => {
      const ending = endingCompressed();
      const script = { ...ending.script, semisync: naming };
      const file = script.files[0] as BinlogFile;
      const [whole, transaction] = [script.gtidExecuted, file.events.splice(-2)];
      script.gtidExecuted = ending.before;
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
      expect(await relay.sql("SHOW REPLICAS")).toMatchObject([{ Server_Id: 2, Replica_UUID: REPLICA_UUID }]);
    },
  );
});

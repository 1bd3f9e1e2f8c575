/** The scripted peers and the relay, held to connections recorded between real MySQL 8.0.40 programs. */

import { EventType } from "@binrelay/protocol/binlog";
import * as wire from "@binrelay/protocol/wire";
import { describe, expect, test } from "vitest";
import { rawClient } from "../access/raw-client.ts";
import {
  connect,
  describeEach,
  type Endpoint,
  eventually,
  REPL,
  spelled,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { endsDump, type Packet, takeOver } from "./dump-client.ts";
import { answerIn, ask, type Exchange, readRecording } from "./recordings.ts";
import { type Script, type ScriptedMysql, startScriptedMysql } from "./scripted-mysql.ts";
import { startScriptedReplica } from "./scripted-replica.ts";
import { expectMirrored } from "./scripts.ts";

const UUID = "2779efad-fcef-11f1-a304-02fc00000001";
const HEARTBEATS: number[] = [EventType.Heartbeat, EventType.HeartbeatV2];

/** Each recording, with the size of the source's binlog when it began and when it ended. */
const REPLICAS = [
  ["replica-auto-position", 819, 1094],
  ["replica-position", 1094, 1369],
  ["semisync-auto-position", 1369, 2194],
  ["semisync-position", 2194, 3019],
] as const;
const DUMPS = [...REPLICAS, ["mysqlbinlog-position", 3019, 3019], ["mysqlbinlog-gtids", 3019, 3019]] as const;

const logPos = (event: Buffer): number => event.readUInt32LE(13);
const dumpIn = (name: string): Exchange => readRecording(name).exchanges.at(-1) as Exchange;
/** The source's one binlog file, which `mysqlbinlog` read to its end. */
const EVENTS = dumpIn("mysqlbinlog-position")
  .replies.slice(1, -1)
  .map(({ payload }) => payload.subarray(1));

const executed = (events: Buffer[]): string =>
  `${UUID}:1-${events.filter((event) => event[4] === EventType.Gtid).length}`;

function scriptAt(size: number, name = ""): Script {
  const events = EVENTS.filter((event) => logPos(event) <= size);
  const semisync = name.startsWith("semisync") ? "source" : undefined;
  return {
    files: [{ name: "bin.000001", events }],
    gtidMode: "ON",
    gtidExecuted: executed(events),
    uuid: UUID,
    semisync,
  };
}

/**
 * A dump without what depends on timing: of the heartbeats that tell nothing new, only the last stays. The events
 * that a relay makes up bear its own server id, so there the id and the checksum are left out.
 */
function outline(packets: Packet[], prefix: number, start: number, ofRelay: boolean): string[] {
  let [position, next] = [start, 1];
  return packets.flatMap(({ sequence, payload }, index) => {
    expect(sequence, `the sequence id of packet ${index}`).toBe(next);
    next = prefix > 1 && payload[2] === 1 ? 1 : sequence + 1;
    if (endsDump(payload)) return payload.toString("hex");
    const event = payload.subarray(prefix);
    const [type, isNews] = [event[4] as number, logPos(event) > position];
    position = Math.max(position, logPos(event));
    if (HEARTBEATS.includes(type) && !isNews && index < packets.length - 1) return [];
    if (!ofRelay || (type !== EventType.Rotate && !HEARTBEATS.includes(type))) return payload.toString("hex");
    return Buffer.from(payload.subarray(0, -4))
      .fill(0, prefix + 5, prefix + 9)
      .toString("hex");
  });
}

/** Says to `peer` what the recorded client said, while `source` commits what the real source did. */
async function replay(name: string, size: number, script: Script, source: ScriptedMysql, peer: Endpoint) {
  const ofRelay = peer !== source;
  const { exchanges, acks } = readRecording(name);
  const client = takeOver(await connect(peer));
  for (const { command, replies } of exchanges.slice(0, -1)) {
    const [said, real, sql] = [await ask(client, command), answerIn(replies), command.toString("utf8", 1)];
    const varies = /UNIX_TIMESTAMP/.test(sql) || (ofRelay && /SERVER_(UU)?ID|VERSION/.test(sql));
    expect(said, sql).toEqual(varies ? { ...(real as object), rows: [[expect.any(String)]] } : real);
  }

  const { command, replies } = exchanges.at(-1) as Exchange;
  const prefix = acks.length > 0 ? 3 : 1;
  const arrival = (types: number[], at: number) =>
    client.until(
      (payload) =>
        endsDump(payload) || (types.includes(payload[prefix + 4] as number) && logPos(payload.subarray(prefix)) === at),
    );
  const held = script.files[0]?.events as Buffer[];
  const end = () => logPos(held.at(-1) as Buffer);
  client.send(command);
  await arrival(HEARTBEATS, end());
  while (end() < size) {
    const rest = EVENTS.slice(held.length);
    const transaction = rest.slice(0, rest.findIndex((event) => event[4] === EventType.Xid) + 1);
    script.gtidExecuted = executed([...held, ...transaction]);
    source.commit(transaction);
    await arrival([EventType.Xid], end());
    const ack = acks.shift();
    if (ack) client.send(ack, true);
  }
  const { offset } = wire.decodeDump(command);
  expect(outline(await arrival(HEARTBEATS, size), prefix, offset, ofRelay)).toEqual(
    outline(replies, prefix, offset, ofRelay),
  );
}

describe("the scripted source", () => {
  test("greets and accepts a login as the real one does, and offers nothing more", async () => {
    const [greeting, ...verdict] = readRecording("replica-position").login.map(({ payload }) => payload);
    const real = wire.decodeGreeting(greeting as Buffer);
    const client = rawClient(await startScriptedMysql(scriptAt(819)));
    const { version, plugin, capabilities, nonce } = wire.decodeGreeting((await client.read()) as Buffer);
    expect([version, plugin, capabilities & ~real.capabilities]).toEqual([real.version, real.plugin, 0]);
    const authData = wire.cachingSha2Password.scramble(REPL.password, nonce);
    const first = await client.ask(wire.encodeLoginRequest({ capabilities, user: REPL.user, authData, plugin }), 1);
    expect([first, await client.read()]).toEqual(verdict);
  });

  test.each(DUMPS)("answers %s as the real one did", async (name, from, to) => {
    const script = scriptAt(from, name);
    const source = await startScriptedMysql(script);
    await replay(name, to, script, source, source);
  });
});

describeEach(["mysql-8"], "the scripted source, beside a live one", (kind) => {
  test("has its columns and variables where no recording shows them", async () => {
    const peers = [await startScriptedMysql(scriptAt(819)), await startServer(kind)];
    const [scripted, live] = await Promise.all(peers.map((peer) => connect(peer)));
    const columns = async (session, sql) => Object.keys((await session.sql(sql))[0]);
    for (const sql of ["SHOW MASTER STATUS", "SHOW BINARY LOGS", "SHOW GLOBAL VARIABLES"]) {
      expect(await columns(scripted, sql)).toEqual(await columns(live, spelled(kind, sql)));
    }
    const names = async (session) => (await session.sql("SHOW GLOBAL VARIABLES")).map((row) => row.Variable_name);
    expect(await names(live)).toEqual(expect.arrayContaining(await names(scripted)));
  });
});

test.each(REPLICAS)("the scripted replica sends the commands of %s", async (name, size) => {
  const script = scriptAt(size, name);
  const source = await startScriptedMysql(script);
  const real = readRecording(name).exchanges.map(({ command }) => command);
  const { file, offset, gtidSet } = wire.decodeDump(real.at(-1) as Buffer);
  await startScriptedReplica(source, gtidSet ? { gtidSet } : { file, offset }, script.semisync);
  await eventually(() => source.commands.length >= real.length);
  const text = (commands: Buffer[]) => commands.map((command) => command.toString("latin1"));
  expect(text(source.commands)).toEqual(text(real));
});

describe("the relay", () => {
  async function relayAt(size: number, name: string) {
    const script = scriptAt(size, name);
    const source = await startScriptedMysql(script);
    const relay = await startRelay({ source, flags: script.semisync ? ["--semisync"] : [] });
    await expectMirrored(relay, script);
    return { script, source, relay };
  }

  test.each(DUMPS)("answers %s as the real source did", async (name, from, to) => {
    const { script, source, relay } = await relayAt(from, name);
    await replay(name, to, script, source, relay);
    // It acknowledges in the real replica's bytes.
    const { acks } = readRecording(name);
    await eventually(() => expect(source.commands).toEqual(expect.arrayContaining(acks)));
  });

  test("gives the mysql client's queries the columns that the real source did", async () => {
    const client = takeOver(await connect((await relayAt(819, "")).relay));
    const exchanges = ["mysql-client", "login-cold-rsa"].flatMap((name) => readRecording(name).exchanges);
    const queries = exchanges.filter(({ command }) => command[0] === wire.Command.query);
    expect(queries).toHaveLength(5);
    for (const { command, replies } of queries) {
      expect(await ask(client, command)).toEqual({ ...(answerIn(replies) as object), rows: [expect.any(Array)] });
    }
  });
});

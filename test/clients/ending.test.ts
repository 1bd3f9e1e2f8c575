/** Dumps that the relay ends: by KILL, by a reload, or for another with the same server id. */

import { encodeDump } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import {
  connect,
  describeEach,
  eventually,
  FIRST_POSITION,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { takeOver } from "./dump-client.ts";

const READERS = 12;
const FILLER = "x".charCodeAt(0);
const withReader = (password) => ({
  users: [
    { name: REPL.user, password: REPL.password, admin: true },
    { name: "reader", password },
  ],
});

describeEach(["mariadb-10.11"], "a dump that the relay ends", (kind) => {
  let primary, relay;
  const replicas = async () => (await relay.status()).replicas;

  beforeAll(async () => {
    primary = await startServer(kind);
    relay = await startRelay({ source: primary, config: withReader("first") });
  });

  test("is logged once, with the id, when two replicas keep displacing each other", async () => {
    const twins = await Promise.all([1, 2].map(() => startServer(kind, ["--server-id=77"])));
    for (const twin of twins) await replicateFrom(twin, relay);
    const connections = new Set();
    await eventually(async () => {
      for (const { connectionId } of await replicas()) connections.add(connectionId);
      return connections.size > 5;
    });
    for (const twin of twins) await twin.sql("STOP SLAVE");
    expect(relay.log().match(/WARN.*/gi)).toEqual([expect.stringMatching(/same server id 77/)]);
    expect(relay.log().match(/attached to/g).length).toBeLessThan(5);
  });

  test.each(["KILL", "a reload"])("never has an error packet inside an event, after %s", async (how) => {
    // Events this large are written in slices, and are more than the sockets' buffers take.
    await primary.sql(`CREATE DATABASE IF NOT EXISTS big; USE big; CREATE TABLE IF NOT EXISTS t (v LONGTEXT);
      INSERT INTO t SELECT REPEAT('x', 1000000) FROM seq_1_to_12`);
    await relay.caughtUp(primary);
    const readers = [];
    for (let index = 0; index < READERS; index++) {
      const session = await connect(relay, { user: "reader", password: "first" });
      await session.sql("SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4");
      const socket = session.connection.connection.stream;
      takeOver(session).send(encodeDump({ serverId: 100 + index, flags: 0, ...FIRST_POSITION }));
      socket.removeAllListeners("data").pause();
      readers.push(socket);
    }
    let sent;
    await eventually(async () => {
      const before = sent;
      const now = (await replicas()).filter(({ sentBytes }) => sentBytes > 1e6);
      sent = now.map(({ sentBytes }) => sentBytes).join();
      return now.length === READERS && sent === before;
    });

    if (how === "KILL") for (const { connectionId } of await replicas()) await relay.sql(`KILL ${connectionId}`);
    else {
      relay.writeConfig(withReader("second"));
      relay.signal("SIGHUP");
      await relay.waitForLog("dropping reader");
    }
    const streams = await Promise.all(
      readers.map((socket) => {
        const chunks = [];
        socket.on("data", (chunk) => chunks.push(chunk)).resume();
        return new Promise((done) => socket.once("close", () => done(Buffer.concat(chunks))));
      }),
    );
    for (const stream of streams) {
      expect(stream.includes(Buffer.alloc(1000, FILLER))).toBe(true);
      let at = 0;
      while (at + 4 < stream.length && stream[at + 4] === 0) at += 4 + stream.readUIntLE(at, 3);
      expect(stream.subarray(0, at).includes("interrupted")).toBe(false);
    }
  });
});

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createConnection } from "node:net";
import { Effect } from "effect";
import { expect, onTestFinished, test, vi } from "vitest";
import { FROM_CLIENT } from "./inbox.ts";
import { SocketConnection } from "./socket-connection.ts";
import { listenOnce } from "./testing/scripted-peer.ts";

const { runPromise, flip } = Effect;
/** More than the system's socket buffers hold. */
const LARGE = 48 << 20;

function wrap(address) {
  const socket = createConnection(address);
  return { socket, connection: new SocketConnection(socket, "the peer", FROM_CLIENT) };
}

const dial = (address) => SocketConnection.dial(address, "the peer", FROM_CLIENT);

async function pair(open = wrap) {
  const { address, accepted } = await listenOnce();
  const { socket, connection } = open(address);
  onTestFinished(() => connection.close());
  await once(socket, "connect");
  return { socket, connection, peer: await accepted };
}

test("a write that the socket takes at once does not suspend", async () => {
  const { connection, peer } = await pair();
  Effect.runSync(connection.writeBytes(Buffer.from("ack")));
  expect(String(await once(peer, "data"))).toBe("ack");
});

if (process.platform === "linux") {
  test("the system keeps watch on the peer of a silent connection that was dialled", async () => {
    const { socket } = await pair(dial);
    const [local, remote] = [socket.localPort, socket.remotePort].map((port) => port.toString(16).padStart(4, "0"));
    // Connections to different peers can share a local port. State 1 is "established".
    const row = new RegExp(`:${local} \\w+:${remote} 01 \\S+ (\\S+)`, "i");
    const [, timer] = await vi.waitUntil(() => row.exec(readFileSync("/proc/net/tcp", "utf8")), 10_000);
    // Timer 2 is that of keep-alive.
    expect(timer).toMatch(/^02:/);
  });
}

test("a buffer may be reused once its write has returned", async () => {
  const { connection, peer } = await pair();
  const bytes = Buffer.alloc(LARGE, 1);
  const received = peer.toArray();
  await runPromise(connection.writeBytes(bytes));
  bytes.fill(2);
  connection.close();
  expect(Buffer.concat(await received).equals(bytes.fill(1))).toBe(true);
});

test.for([wrap, dial])(
  "an unread connection stops reading, and later gives every byte before its end",
  async (open) => {
    const { socket, connection, peer } = await pair(open);
    const sent = Buffer.alloc(LARGE, "a pattern whose length is prime");
    peer.end(sent);
    await vi.waitUntil(() => socket.isPaused(), 30_000);
    expect(socket.bytesRead).toBeLessThan(2 << 20);
    const received = [];
    const keep = Effect.map(connection.readBytes, (chunks) => received.push(Buffer.concat(chunks)));
    expect(await runPromise(flip(Effect.forever(keep)))).toMatchObject({ reason: "closed" });
    expect(Buffer.concat(received).equals(sent)).toBe(true);
  },
);

test("an interrupted read loses no part of its packet", async () => {
  const { socket, connection, peer } = await pair();
  peer.write(Buffer.from("\x05\0\0\x07he"));
  await vi.waitUntil(() => socket.bytesRead === 6, 30_000);
  await runPromise(Effect.timeoutOption(connection.readPacket(100), 5));
  peer.write("llo");
  expect(String(await runPromise(connection.readPacket(100)))).toBe("hello");
  expect(connection.sequence).toBe(8);
});

test("a silent peer fails a read", async () => {
  const { connection } = await pair();
  connection.setTimeouts({ readMs: 50 });
  expect(await runPromise(flip(connection.readBytes))).toMatchObject({
    reason: "timeout",
    message: "the peer sent nothing for 0.05 s",
  });
});

test("a peer that stops reading fails a write", async () => {
  const { connection } = await pair();
  connection.setTimeouts({ writeMs: 50 });
  expect(await runPromise(flip(connection.writeBytes(Buffer.alloc(LARGE))))).toMatchObject({ reason: "timeout" });
});

test("a peer that leaves fails a waiting write", async () => {
  const { connection, peer } = await pair();
  const write = runPromise(flip(connection.writeBytes(Buffer.alloc(LARGE))));
  peer.destroy();
  expect(await write).toMatchObject({ reason: "closed" });
});

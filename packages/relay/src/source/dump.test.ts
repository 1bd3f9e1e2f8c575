import { once } from "node:events";
import { createConnection } from "node:net";
import { fakeRotate, flavourOf } from "@binrelay/protocol/binlog";
import { encodePackets } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import { expect, test } from "vitest";
import { FROM_CLIENT, SocketConnection } from "../net/index.ts";
import { listenOnce } from "../net/testing/scripted-peer.ts";
import { startDump } from "./dump.ts";

test("a fault that follows good events is named, though the source then hangs up", async () => {
  const { address, accepted } = await listenOnce();
  const socket = createConnection(address);
  const connection = new SocketConnection(socket, "the source", FROM_CLIENT);
  const rotate = fakeRotate({ file: "bin.000001", offset: 4, serverId: 1, checksummed: true });
  (await accepted).end(encodePackets([Buffer.concat([Buffer.of(0), rotate]), Buffer.from("rubbish")], 1).bytes);
  await once(socket, "end");

  const client = { connection, query: () => Effect.succeed([]), send: () => Effect.void };
  const from = { file: "bin.000001", offset: 4, writer: 0 };
  const request = { from, serverId: 0, semisync: false, maxEventBytes: 1 << 20 };
  const { read } = Effect.runSync(startDump(client, flavourOf("mariadb"), request));
  expect(await Effect.runPromise(read)).toMatchObject([{ kind: "control", bytes: rotate }]);
  expect(await Effect.runPromise(Effect.flip(read))).toMatchObject({
    reason: "protocol",
    message: "cannot talk to the source: a packet of 7 bytes is not an event",
  });
});

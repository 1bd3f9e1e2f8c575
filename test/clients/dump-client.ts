/** A binlog client that keeps every packet. mysql2 logs in and sends the queries; the rest is read off its socket. */

import type { Socket } from "node:net";
import { connect, type Endpoint, eventually, type Session } from "../harness/index.ts";

export interface Packet {
  readonly sequence: number;
  readonly payload: Buffer;
}

/** Gives a function that takes a stream's bytes, and passes on its packets. */
export function packetSplitter(receive: (packet: Packet) => void): (bytes: Buffer) => void {
  let waiting = Buffer.alloc(0);
  return (bytes) => {
    waiting = Buffer.concat([waiting, bytes]);
    while (waiting.length >= 4 && waiting.length >= 4 + waiting.readUIntLE(0, 3)) {
      const end = 4 + waiting.readUIntLE(0, 3);
      const packet = { sequence: waiting.readUInt8(3), payload: waiting.subarray(4, end) };
      waiting = waiting.subarray(end);
      receive(packet);
    }
  };
}

export function onPackets(socket: Socket, receive: (packet: Packet) => void): void {
  socket.on("data", packetSplitter(receive));
}

export interface RawClient {
  readonly packets: Packet[];
  /** Sends a command, or an acknowledgement, and forgets the packets so far unless `keep` is set. */
  send(payload: Buffer, keep?: boolean): void;
  /** Waits for a packet that passes `test`, and gives all up to and including it. */
  until(test: (payload: Buffer) => boolean): Promise<Packet[]>;
}

/** The session cannot run queries afterwards. */
export function takeOver({ connection }: Session): RawClient {
  const socket = (connection as unknown as { connection: { stream: Socket } }).connection.stream;
  const packets: Packet[] = [];
  socket.removeAllListeners("data");
  onPackets(socket, (packet) => packets.push(packet));
  return {
    packets,
    send(payload, keep = false) {
      if (!keep) packets.length = 0;
      const header = Buffer.alloc(4);
      header.writeUIntLE(payload.length, 0, 3);
      socket.write(Buffer.concat([header, payload]));
    },
    async until(test) {
      await eventually(() => packets.some(({ payload }) => test(payload)), 20_000);
      return packets.slice(0, packets.findIndex(({ payload }) => test(payload)) + 1);
    },
  };
}

export const endsDump = (payload: Buffer): boolean => payload[0] !== 0;

/** Runs `setup`, sends the dump command, and gives the packets up to its EOF or error. */
export async function dump(from: Endpoint, setup: readonly string[], command: Buffer): Promise<Packet[]> {
  const session = await connect(from);
  for (const statement of setup) await session.sql(statement);
  const client = takeOver(session);
  client.send(command);
  return client.until(endsDump).finally(() => session.connection.destroy());
}

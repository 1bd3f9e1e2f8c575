/** Connections recorded between real MySQL 8.0.40 programs, and the replaying of a client's side of one. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ByteReader } from "@binrelay/protocol";
import * as wire from "@binrelay/protocol/wire";
import { RECORDINGS } from "../fixtures/index.ts";
import { type Packet, packetSplitter, type RawClient } from "./dump-client.ts";

export interface Exchange {
  /** Without query attributes, which a client sends only to a server that offers them. */
  readonly command: Buffer;
  readonly replies: Packet[];
}

export interface Recording {
  /** The server's packets up to its verdict, from the greeting on. */
  readonly login: Packet[];
  /** Semi-sync's acks are not among them. */
  readonly exchanges: Exchange[];
  readonly acks: Buffer[];
}

const SEMISYNC = 0xef;

export function readRecording(name: string): Recording {
  const recording: Recording = { login: [], exchanges: [], acks: [] };
  const sides = {
    server: packetSplitter((packet) => (recording.exchanges.at(-1)?.replies ?? recording.login).push(packet)),
    client: packetSplitter(({ sequence, payload }) => {
      if (sequence > 0) return;
      if (payload[0] === SEMISYNC) return void recording.acks.push(payload);
      const isQuery = payload[0] === wire.Command.query;
      const command = isQuery ? Buffer.concat([payload.subarray(0, 1), payload.subarray(3)]) : payload;
      recording.exchanges.push({ command, replies: [] });
    }),
  };
  for (const line of readFileSync(join(RECORDINGS, "recordings", `${name}.jsonl`), "utf8")
    .trim()
    .split("\n")) {
    const { from, hex } = JSON.parse(line) as { from: "client" | "server"; hex: string };
    sides[from](Buffer.from(hex, "hex"));
  }
  return recording;
}

export type Answer = "ok" | { readonly error: number } | { readonly names: string[]; readonly rows: unknown[][] };

/** Reads a result set with or without the EOF after its columns. */
export function answerIn(replies: Packet[]): Answer {
  const [first, ...rest] = replies.map(({ payload }) => payload) as [Buffer, ...Buffer[]];
  if (wire.isOk(first)) return "ok";
  if (wire.isError(first)) return { error: wire.decodeError(first).code };
  const count = wire.decodeColumnCount(first);
  // A column's name is the fifth string of its definition.
  const names = rest.slice(0, count).map((definition) => {
    const reader = new ByteReader(definition);
    return Array.from({ length: 5 }, () => reader.lenencBytes().toString())[4] as string;
  });
  const rows = rest.slice(count).filter((payload) => !wire.isEof(payload));
  return { names, rows: rows.map((row) => [...wire.decodeRow(row, count)]) };
}

/** Sends a query or a registration, and gives its answer. */
export async function ask(client: RawClient, command: Buffer): Promise<Answer> {
  client.send(command);
  const [{ payload: first }] = (await client.until(() => true)) as [Packet];
  if (!wire.isOk(first) && !wire.isError(first)) {
    await client.until(() => client.packets.filter(({ payload }) => wire.isEof(payload)).length === 2);
  }
  return answerIn(client.packets);
}

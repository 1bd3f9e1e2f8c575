/** Makes a scripted source's script from a real binlog file, and checks a relay's mirror against it. */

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
import { expect } from "vitest";
import { eventually, type Relay } from "../harness/index.ts";
import { type BinlogFile, gtidsBefore, type Script, sizeOf, splitEvents } from "./scripted-mysql.ts";

const mysql = flavourOf("mysql");

export const bodyOf = (event: Buffer | undefined): Buffer => eventBody(event as Buffer, 0, true);
export const hex = (events: Buffer[]): string[] => events.map((event) => event.toString("hex"));

export function append(file: BinlogFile, type: number, body: Buffer, flags = 0): void {
  file.events.push(
    encodeEvent({ type, serverId: 1, timestamp: 1, flags, logPos: sizeOf(file) + body.length + 23 }, body, true),
  );
}

/** A file that its server had closed is followed by the head of the next, as it was there. */
export function scriptOf(path: string): Script {
  const [format, ...rest] = splitEvents(readFileSync(path)) as [Buffer, ...Buffer[]];
  const events = [withoutInUseFlag(format), ...rest];
  const gtids = gtidsBefore({ events });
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

export async function expectMirrored(relay: Relay, { files }: Script): Promise<void> {
  const open = files.at(-1) as BinlogFile;
  await eventually(async () => {
    const { mirror, source } = await relay.status();
    expect(mirror.end, source.reason ?? "").toEqual({ file: open.name, offset: sizeOf(open) });
  }, 20_000);
  for (const { name, events } of files) {
    expect(readFileSync(join(relay.mirrorDir, name)).toString("hex")).toBe(hex([MAGIC, ...events]).join(""));
  }
}

/** Small MariaDB binlogs, made up for tests that need thousands of them. */

import { ByteWriter } from "@binrelay/protocol";
import { EventType, encodeEvent, encodeRotate, flavourOf, MAGIC } from "@binrelay/protocol/binlog";

export interface Binlog {
  readonly name: string;
  /** The whole file. */
  readonly bytes: Buffer;
  readonly events: Buffer[];
  readonly head: Buffer;
  /** The offsets between transactions, from the end of the head on. */
  readonly boundaries: number[];
  /** Where each transaction ends. */
  readonly ends: number[];
}

const mariadb = flavourOf("mariadb");

/** One file for each list of transaction sizes. GTIDs are 0-`serverId`-n, counting on from the state `after`. */
export function binlogs(
  files: number[][],
  { serverId = 1, after = "", base = "bin", checksummed = true, fill = undefined } = {},
): Binlog[] {
  const state = mariadb.parseGtids(after);
  let sequence = BigInt(state.position().split("-")[2] ?? 0);
  const nameOf = (index) => `${base}.${String(index + 1).padStart(6, "0")}`;
  return files.map((sizes, index) => {
    const events = [];
    let offset = MAGIC.length;
    const add = (type, body) => {
      const hasChecksum = checksummed || type === EventType.FormatDescription;
      offset += (hasChecksum ? 23 : 19) + body.length;
      events.push(encodeEvent({ type, serverId, timestamp: 1000 + index, logPos: offset }, body, hasChecksum));
      return offset;
    };
    const version = Buffer.concat([Buffer.from("10.11.0-MariaDB-log")], 50);
    add(
      EventType.FormatDescription,
      new ByteWriter().u16(4).bytes(version).u32(0).u8(19).u8(0).u8(13).u8(Number(checksummed)).finish(),
    );
    const boundaries = [add(EventType.GtidList, mariadb.encodeGtidList(state))];
    const head = Buffer.concat(events);
    const ends = sizes.map((size) => {
      state.add({ stream: "0", serverId, sequence: ++sequence });
      add(EventType.MariadbGtid, new ByteWriter().u64(sequence).zeros(11).finish());
      add(EventType.WriteRowsV1, Buffer.alloc(size, fill ?? 1 + Number(sequence % 255n)));
      return add(EventType.Xid, new ByteWriter().u64(sequence).finish());
    });
    boundaries.push(...ends);
    if (index < files.length - 1)
      boundaries.push(add(EventType.Rotate, encodeRotate({ file: nameOf(index + 1), offset: 4 })));
    return { name: nameOf(index), bytes: Buffer.concat([MAGIC, ...events]), events, head, boundaries, ends };
  });
}

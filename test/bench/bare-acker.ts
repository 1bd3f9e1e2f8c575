/** The least that Node can do for a semi-sync commit: append what came, perhaps sync, and answer. It checks nothing. */

import { fdatasyncSync, openSync, writeSync } from "node:fs";
import type { Reader } from "./reader.ts";

/** From the start of a packet: the semi-sync flag, and the event's end position. */
const [FLAG_AT, POSITION_AT] = [6, 20];

/** Gives the `take` of a dump that stays within `file`. */
export function bareAcker(reader: Reader, file: string, path: string, sync: boolean): (read: Buffer) => void {
  const fd = openSync(path, "a");
  const ack = Buffer.concat([Buffer.from([9 + file.length, 0, 0, 0, 0xef]), Buffer.alloc(8), Buffer.from(file)]);
  let carried: Buffer | undefined;
  return (read) => {
    const bytes = carried ? Buffer.concat([carried, read]) : read;
    let [at, position] = [0, 0];
    while (at + 4 <= bytes.length) {
      const end = at + 4 + bytes.readUIntLE(at, 3);
      if (end > bytes.length) break;
      if (bytes[at + FLAG_AT] & 1) position = bytes.readUInt32LE(at + POSITION_AT);
      at = end;
    }
    carried = at < bytes.length ? Buffer.from(bytes.subarray(at)) : undefined;
    writeSync(fd, read);
    if (position === 0) return;
    if (sync) fdatasyncSync(fd);
    ack.writeUInt32LE(position, 5);
    reader.write(ack);
  };
}

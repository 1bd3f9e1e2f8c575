import { expect, test } from "vitest";
import { ByteWriter } from "../bytes.ts";
import { decodeFormat, EventType, encodeEvent } from "./index.ts";

/** `ending` follows the post-header lengths. Old servers wrote nothing there, so their last lengths stand in its place. */
function formatEvent(version, ending) {
  const body = new ByteWriter()
    .u16(4)
    .bytes(Buffer.concat([Buffer.from(version)], 50))
    .u32(0)
    .u8(19)
    .bytes(Buffer.from([56, 13, ...ending]));
  return encodeEvent({ type: EventType.FormatDescription, serverId: 1, timestamp: 1, logPos: 0 }, body.finish(), false);
}

test.each([
  ["5.0.96-log", [0, 4, 26, 8, 0]],
  ["5.1.23-rc-debug-log", [0, 8, 8, 8, 2]],
  ["5.5.62-log", [8, 8, 8, 2, 0]],
  ["5.2.14-MariaDB-log", [0, 8, 8, 8, 2]],
])("a binlog from %s is refused as too old", (version, ending) => {
  expect(() => decodeFormat(formatEvent(version, ending))).toThrow(`too old: it is from version "${version}"`);
});

test.each(["5.6.1-log", "5.5.68-MariaDB", "10.0.38-MariaDB-log", "26.7.0"])("a binlog from %s is read", (version) => {
  expect(decodeFormat(formatEvent(version, [0, 0, 0, 0, 0]))).toMatchObject({
    serverVersion: version,
    checksummed: false,
  });
});

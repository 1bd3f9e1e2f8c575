/**
 * Checks a file that an open dump goes on to. A server finds that file by its place in the index, so after RESET MASTER
 * a dump can go from a deleted file straight into the new binlog.
 */

import {
  CHECKSUM_LENGTH,
  EventType,
  encodeRotate,
  eventLength,
  eventTimestamp,
  eventType,
  FIRST_EVENT_OFFSET,
  HEADER_LENGTH,
  MAGIC,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type FileHead, headIn, type Log, type LogError, type Mark, type NewFile } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import { compare, readLastEvents } from "./compare.ts";
import { type FollowError, waiting } from "./errors.ts";
import type { Prober } from "./probe.ts";

/** A server writes a Rotate and the next file's head within this many seconds. */
const ROTATION_SECONDS = 5;

/** The Rotate to `name` with which the mirror ends, if it does. */
const closingRotate = Effect.fnUntraced(function* (
  mirror: Log,
  { file, offset }: Mark,
  name: string,
): Effect.fn.Return<Buffer | undefined, LogError> {
  const body = encodeRotate({ file: name, offset: FIRST_EVENT_OFFSET });
  const length = HEADER_LENGTH + body.length + ((yield* mirror.head(file)).format.checksummed ? CHECKSUM_LENGTH : 0);
  if (offset < length) return undefined;
  const event = yield* mirror.store.read(file, offset - length, length);
  const isRotate = event.length === length && eventType(event) === EventType.Rotate && eventLength(event) === length;
  return isRotate && event.includes(body, HEADER_LENGTH) ? event : undefined;
});

/** Whether `next` lists what the last file listed and held, and nothing else. */
const listsStored = (last: FileHead, end: Mark, { listed }: FileHead): boolean =>
  listed.containsAll(last.listed) &&
  end.gtids.containsAll(listed) &&
  listed.extendedBy(last.start.gtids).containsAll(end.gtids);

/** An ordinary rotation costs the source nothing. After any other, it must still have the mirror's last file. */
export const checkNextFile = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  { name, head }: NewFile,
): Effect.fn.Return<void, FollowError> {
  const { isRelay, endpoint } = prober.candidate;
  const end = mirror.end();
  if (isRelay || end === undefined) return;
  const rotate = yield* closingRotate(mirror, end, name);
  // The writer reports a head that cannot be read.
  const next = yield* Effect.orElseSucceed(headIn(Buffer.concat([MAGIC, head]), end.file), () => undefined);
  if (next === undefined) return;
  const isAnnounced = rotate !== undefined && eventTimestamp(head) - eventTimestamp(rotate) <= ROTATION_SECONDS;
  if (isAnnounced && listsStored(yield* mirror.head(end.file), end, next)) return;
  if ((yield* compare(prober, mirror, yield* readLastEvents(mirror, end))) === "same") return;
  return yield* waiting(
    `reconnecting to source ${formatAddress(endpoint.address)}: it went on to ${JSON.stringify(name)}, ` +
      `and no longer has ${end.file.name} as it was stored`,
  );
});

/** Reads one stored file: its head, and verified chunks of its events. */

import { ProtocolError } from "@binrelay/protocol";
import {
  decodeFormat,
  EventType,
  eventBody,
  eventLength,
  eventTimestamp,
  eventType,
  FIRST_EVENT_OFFSET,
  flavourOf,
  HEADER_LENGTH,
  MAGIC,
  verifyEvents,
  withoutInUseFlag,
} from "@binrelay/protocol/binlog";
import { Effect, Semaphore } from "effect";
import { recycle } from "./buffers.ts";
import { type Disk, inBackground, onDisk } from "./disk.ts";
import { type Chunk, type FileHead, LogError, type LogFile, type Position } from "./log.ts";
import type { Scanner } from "./scanner.ts";

/** Chunks end at the first event boundary past a multiple of this, so that all readers of a file come to share them. */
const CHUNK_LENGTH = 256 << 10;

/** Read past a chunk's nominal end, which usually takes in the event that straddles it. */
const SLACK = 4 << 10;

/** Reads this short are of what was just written, so come from the page cache, quicker than a thread could be woken. */
const INLINE_READ_LENGTH = 64 << 10;

/** After a read this slow, longer ones go to the thread pool for a while. */
const SLOW_READ = { overMs: 2, pauseMs: 1000 };

/** Leaves a thread of the pool of four for syncs, and keeps waiting readers from holding a buffer each. */
const reading = Semaphore.makeUnsafe(3);

const MAX_HEAD_LENGTH = 4 << 20;

export const damaged = ({ file, offset }: Position, what: string): LogError =>
  new LogError({ reason: "damaged", message: `${file.path} is damaged at offset ${offset}: ${what}` });

/** The head in `events`, a file from offset 4; undefined if they stop short of it. Throws a `ProtocolError`. */
export const parseHead = (events: Buffer, file: LogFile): FileHead | undefined => {
  if (events.length < HEADER_LENGTH || events.length < eventLength(events)) return undefined;
  const format = decodeFormat(events.subarray(0, eventLength(events)));
  const formatEvent = withoutInUseFlag(events.subarray(0, eventLength(events)));
  const flavour = flavourOf(format.flavour);
  let rest = events.subarray(formatEvent.length);
  for (;;) {
    const { length, fault } = verifyEvents(rest, format.checksummed, 1);
    if (fault !== undefined) throw new ProtocolError(fault);
    if (length === 0) return undefined;
    if (eventType(rest) !== EventType.StartEncryption) break;
    rest = rest.subarray(length);
  }
  const hasList = eventType(rest) === flavour.gtidListType;
  const listed = hasList ? flavour.decodeGtidList(eventBody(rest, 0, format.checksummed)) : flavour.parseGtids("");
  const listEnd = events.length - rest.length + (hasList ? eventLength(rest) : 0);
  const listEvents = Buffer.from(events.subarray(formatEvent.length, listEnd));
  const { inherited, continuity } = file.timeline;
  const recorded = continuity.record.starts?.[file.name];
  const gtids = recorded === undefined ? (inherited?.extendedBy(listed) ?? listed) : flavour.parseGtids(recorded);
  const start = {
    file,
    offset: FIRST_EVENT_OFFSET,
    transactions: 0,
    committed: FIRST_EVENT_OFFSET,
    gtids,
    timestamp: eventTimestamp(events),
  };
  return { format, flavour, formatEvent, listEvents, start };
};

/** Undefined if the file ends inside its head. */
export const readHead = (disk: Disk, file: LogFile): FileHead | undefined => {
  for (const length of [SLACK, MAX_HEAD_LENGTH]) {
    const bytes = disk.read(file.path, 0, length);
    if (!MAGIC.subarray(0, bytes.length).equals(bytes.subarray(0, MAGIC.length))) {
      throw damaged({ file, offset: 0 }, "it does not begin as a binlog does");
    }
    try {
      const head = parseHead(bytes.subarray(FIRST_EVENT_OFFSET), file);
      if (head !== undefined || bytes.length < length) return head;
    } catch (error) {
      throw error instanceof ProtocolError ? damaged({ file, offset: FIRST_EVENT_OFFSET }, error.message) : error;
    }
  }
  throw damaged({ file, offset: FIRST_EVENT_OFFSET }, "its first events are impossibly long");
};

/** When a read on the event loop last had to wait for the disk. */
let slowAt = -Infinity;

const readBytes = (
  disk: Disk,
  path: string,
  offset: number,
  length: number,
  mayBlock: boolean,
): Effect.Effect<Buffer, LogError> => {
  const started = performance.now();
  const limit = mayBlock && started - slowAt > SLOW_READ.pauseMs ? CHUNK_LENGTH + SLACK : INLINE_READ_LENGTH;
  if (length > limit) return reading.withPermit(inBackground(path, () => disk.readInBackground(path, offset, length)));
  return onDisk(path, () => {
    const bytes = disk.read(path, offset, length);
    if (performance.now() - started > SLOW_READ.overMs) slowAt = started;
    return bytes;
  });
};

/** The chunk at `offset`, of a file that ends at `size`. Intact events before any damage come first, by themselves. */
export const readChunk = Effect.fnUntraced(function* (
  disk: Disk,
  head: FileHead,
  offset: number,
  size: number,
  mayBlock: boolean = false,
): Effect.fn.Return<Chunk, LogError> {
  const { file } = head.start;
  const nominal = CHUNK_LENGTH - (offset % CHUNK_LENGTH);
  for (let wanted = Math.min(nominal + SLACK, size - offset); ; ) {
    const bytes = yield* readBytes(disk, file.path, offset, wanted, mayBlock);
    const { length, fault } = verifyEvents(bytes, head.format.checksummed, nominal);
    if (length > 0) return { file, offset, head, bytes: bytes.subarray(0, length) };
    if (fault !== undefined) return yield* damaged({ file, offset }, fault);
    if (bytes.length < Math.max(wanted, HEADER_LENGTH) || eventLength(bytes) > size - offset) {
      return yield* damaged({ file, offset }, "the file ends inside an event");
    }
    wanted = eventLength(bytes);
  }
});

/** Moves `scanner` on until `done`, or to `size`. */
export const scan = Effect.fnUntraced(function* (
  disk: Disk,
  head: FileHead,
  scanner: Scanner,
  size: number,
  done?: (scanner: Scanner) => boolean,
): Effect.fn.Return<void, LogError> {
  while (scanner.offset < size && !done?.(scanner)) {
    const { file, bytes } = yield* readChunk(disk, head, scanner.offset, size);
    try {
      scanner.advance(bytes, done);
      recycle(bytes);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return yield* damaged({ file, offset: scanner.offset }, error.message);
    }
  }
});

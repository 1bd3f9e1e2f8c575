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
import { Effect } from "effect";
import { type Chunk, type FileHead, LogError, type LogFile, type Position } from "./log.ts";
import type { Scanner } from "./scanner.ts";
import type { FileBytes } from "./store.ts";

/** Chunks end at the first event boundary past a multiple of this, so that all readers of a file come to share them. */
const CHUNK_LENGTH = 256 << 10;

/** Read past a chunk's nominal end, which usually takes in the event that straddles it. */
const SLACK = 4 << 10;

/** Only a larger event needs a longer read. */
export const LONGEST_ORDINARY_READ: number = CHUNK_LENGTH + SLACK;

const MAX_HEAD_LENGTH = 4 << 20;

export const damaged = ({ file, offset }: Position, what: string): LogError =>
  new LogError({ reason: "damaged", message: `${file.path} is damaged at offset ${offset}: ${what}` });

export const missing = (file: LogFile): LogError =>
  new LogError({ reason: "missing", message: `${file.name} has been purged, or removed from the disk` });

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
  return { format, flavour, formatEvent, listEvents, listed, start };
};

/** The head in the first `bytes` of a file; undefined if they stop short of it. */
export const headIn = (bytes: Buffer, file: LogFile): Effect.Effect<FileHead | undefined, LogError> => {
  if (!MAGIC.subarray(0, bytes.length).equals(bytes.subarray(0, MAGIC.length))) {
    return Effect.fail(damaged({ file, offset: 0 }, "it does not begin as a binlog does"));
  }
  return Effect.try({
    try: () => parseHead(bytes.subarray(FIRST_EVENT_OFFSET), file),
    catch: (error) => {
      if (error instanceof ProtocolError) return damaged({ file, offset: FIRST_EVENT_OFFSET }, error.message);
      throw error;
    },
  });
};

/** Undefined if the file ends inside its head. */
export const readHead = Effect.fnUntraced(function* (
  source: FileBytes,
  file: LogFile,
): Effect.fn.Return<FileHead | undefined, LogError> {
  for (const length of [SLACK, MAX_HEAD_LENGTH]) {
    const bytes = yield* source.read(file, 0, length);
    const head = yield* headIn(bytes, file);
    if (head !== undefined || bytes.length < length) return head;
  }
  return yield* damaged({ file, offset: FIRST_EVENT_OFFSET }, "its first events are impossibly long");
});

/** The chunk at `offset`, of a file that ends at `size`. Intact events before any damage come first, by themselves. */
export const readChunk = Effect.fnUntraced(function* (
  source: FileBytes,
  head: FileHead,
  offset: number,
  size: number,
  mayBlock: boolean = false,
): Effect.fn.Return<Chunk, LogError> {
  const { file } = head.start;
  const nominal = CHUNK_LENGTH - (offset % CHUNK_LENGTH);
  for (let wanted = Math.min(nominal + SLACK, size - offset); ; ) {
    const bytes = yield* source.read(file, offset, wanted, mayBlock);
    const { length, fault } = verifyEvents(bytes, head.format.checksummed, nominal);
    if (length > 0) return { file, offset, head, length, bytes: bytes.subarray(0, length) };
    if (fault !== undefined) return yield* damaged({ file, offset }, fault);
    if (bytes.length < Math.max(wanted, HEADER_LENGTH) || eventLength(bytes) > size - offset) {
      return yield* damaged({ file, offset }, "the file ends inside an event");
    }
    wanted = eventLength(bytes);
  }
});

/** Moves `scanner` on until `done`, or to `size`. */
export const scan = Effect.fnUntraced(function* (
  source: FileBytes,
  head: FileHead,
  scanner: Scanner,
  size: number,
  done?: (scanner: Scanner) => boolean,
): Effect.fn.Return<void, LogError> {
  while (scanner.offset < size && !done?.(scanner)) {
    const { file, bytes } = yield* readChunk(source, head, scanner.offset, size);
    try {
      scanner.advance(bytes, done);
      source.io.buffers.recycle(bytes);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return yield* damaged({ file, offset: scanner.offset }, error.message);
    }
  }
});

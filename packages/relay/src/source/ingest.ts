/** Writes a dump into the mirror, with one commit for each read from the socket. */

import { ProtocolError } from "@binrelay/protocol";
import { type DumpItem, decodeFormat, EventType, eventLength, eventType } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Mark, NewFile, StoredLog } from "../log/index.ts";
import { type Connection, decoding } from "../net/index.ts";
import { errorIn, FIRST_ROTATE_CHECKSUMMED, isHeartbeat, readRotate, type SourceDump } from "./dump.ts";
import { type FollowError, waiting } from "./errors.ts";
import type { DumpPlan } from "./plan.ts";

/** What one read from the socket added to the mirror. */
export interface StoredRead {
  readonly end: Mark;
  readonly bytes: number;
  readonly transactions: number;
  readonly ackRequested: boolean;
  /** On `performance.now()`'s clock. */
  readonly receivedAt: number;
}

interface IngestOptions {
  readonly connection: Connection;
  readonly dump: SourceDump;
  readonly plan: DumpPlan;
  readonly mirror: StoredLog;
  /** The source has accepted the dump. */
  readonly onStart: Effect.Effect<void>;
  /** The file that the plan starts has been created, and no transaction is in it yet. */
  readonly onFirstFile?: Effect.Effect<void, FollowError>;
  /** The dump goes on to another file, which is stored unless this fails. */
  onNextFile?(file: NewFile): Effect.Effect<void, FollowError>;
  onStored(stored: StoredRead): Effect.Effect<void, FollowError>;
  /** A read ended with a heartbeat. */
  onIdle(): void;
}

/** Runs until the stream fails. The mirror may then hold part of a transaction, for the caller to roll back. */
export const ingest = Effect.fnUntraced(function* ({
  connection,
  dump,
  plan,
  mirror,
  onStart,
  onFirstFile = Effect.void,
  onNextFile,
  onStored,
  onIdle,
}: IngestOptions): Effect.fn.Return<never, FollowError> {
  const { writer } = mirror;
  let checksummed = FIRST_ROTATE_CHECKSUMMED;
  let started = false;
  /** The file that the stream has announced, and as much of its head as has come. */
  let opening: { readonly name: string; readonly first: boolean; readonly head: Array<Buffer> } | undefined;
  /** Past 4 GiB a dump starts before the mirror's end, and brings this much that is stored already. */
  let repeated = plan.kind === "resume" ? writer.offset() - plan.offset : 0;
  let transactions = 0;
  let counted = mirror.end();

  /** Call before the end moves to another file, whose count starts again. */
  const count = (): void => {
    const end = mirror.end();
    transactions += (end?.transactions ?? 0) - (end?.file === counted?.file ? (counted?.transactions ?? 0) : 0);
    counted = end;
  };

  const control = (event: Buffer): void => {
    if (eventType(event) === EventType.Rotate) {
      const { file, offset } = readRotate(event, checksummed);
      if (!started && (file !== plan.file || offset !== plan.offset)) {
        throw new ProtocolError(`asked for ${plan.file}:${plan.offset}, it sent ${JSON.stringify(file)}:${offset}`);
      }
      if (started || plan.kind !== "resume") opening = { name: file, first: !started, head: [] };
    } else if (eventType(event) === EventType.FormatDescription) {
      checksummed = decodeFormat(event).checksummed;
      opening?.head.push(Buffer.from(event));
    }
  };

  /** Returns the events that follow the head. A file is made only once its GTID list is there. */
  const open = Effect.fnUntraced(function* (
    { name, first, head }: NonNullable<typeof opening>,
    events: Buffer,
  ): Effect.fn.Return<Buffer, FollowError> {
    if (head.length === 0)
      return yield* waiting(`the source began ${JSON.stringify(name)} without a format description`);
    const encryption = head.length === 1 && eventType(events) === EventType.StartEncryption ? eventLength(events) : 0;
    const length = encryption < events.length ? encryption + eventLength(events, encryption) : encryption;
    head.push(Buffer.from(events.subarray(0, length)));
    if (length > encryption) {
      yield* writer.commit;
      count();
      const file = { name, head: Buffer.concat(head) };
      if (!first && onNextFile !== undefined) yield* onNextFile(file);
      yield* writer.startFile({
        ...file,
        newTimeline: first && plan.kind === "timeline",
        before: plan.before,
        overlap: plan.overlap,
        afterBreak: first && plan.afterBreak === true,
      });
      if (first) yield* onFirstFile;
      opening = undefined;
    }
    return events.subarray(length);
  });

  const append = (events: Buffer): Effect.Effect<void, FollowError> =>
    events.length > 0 ? writer.append(events) : Effect.void;

  const takeEvents = (events: Buffer): Effect.Effect<void, FollowError> => {
    if (!started) return waiting(`source ${connection.peer} sent events without naming their file`);
    const known = Math.min(repeated, events.length);
    repeated -= known;
    if (opening !== undefined) return Effect.flatMap(open(opening, events), append);
    return append(known > 0 ? events.subarray(known) : events);
  };

  const takeControl = Effect.fnUntraced(function* (event: Buffer): Effect.fn.Return<void, FollowError> {
    yield* decoding(connection, () => control(event));
    if (started || eventType(event) !== EventType.Rotate) return;
    started = true;
    yield* onStart;
  });

  const takeEnd = Effect.fnUntraced(function* (item: DumpItem): Effect.fn.Return<never, FollowError> {
    // Whole transactions that came before the end of the stream are kept.
    yield* writer.commit;
    const error = yield* decoding(connection, () => errorIn(item));
    return yield* error ?? waiting(`source ${connection.peer} ended the stream, as it does when it shuts down`);
  });

  let ackRequested = false;
  for (;;) {
    const items = yield* dump.read;
    const receivedAt = performance.now();
    const before = mirror.end();
    let bytes = 0;
    for (const item of items) {
      if (item.kind === "end") return yield* takeEnd(item);
      yield* item.kind === "events" ? takeEvents(item.bytes) : takeControl(item.bytes);
      ackRequested ||= item.ackRequested;
      if (item.kind === "events") bytes += item.bytes.length;
    }
    yield* ackRequested ? writer.commitUrgently : writer.commit;
    count();
    const end = mirror.end();
    if (end !== undefined && (end !== before || bytes > 0)) {
      yield* onStored({ end, bytes, transactions, ackRequested, receivedAt });
      transactions = 0;
      ackRequested = false;
    }
    if (isHeartbeat(items.at(-1))) onIdle();
  }
});

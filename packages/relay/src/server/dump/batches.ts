/** Chunks of a log, read, verified and framed once for all the readers that want them in the same form. */

import {
  type Dialect,
  EventType,
  eventTimestamp,
  eventType,
  type Framed,
  frameEvents,
  type GtidState,
} from "@binrelay/protocol/binlog";
import { Deferred, Effect, Exit, type Scope } from "effect";
import { type Chunk, type Log, LogError, type Position, recycle, takeBuffer } from "../../log/index.ts";

/** Readers further apart than this read for themselves. */
const CACHE_BYTES = 32 << 20;
const CACHE_ENTRIES = 512;

/** How a reader wants its events. */
export interface Form {
  readonly semisync: boolean;
  readonly byGtid: boolean;
  readonly dialect: Dialect | undefined;
}

/** Framed packets that several connections may send. */
export interface Packets extends Framed {
  /** The id that the first packet has now; undefined before they are first numbered. */
  firstId: number | undefined;
  /** How many sockets have still to take `bytes`, which must not change until they have. */
  writers: number;
}

export interface Batch extends Packets {
  /** How many bytes of the log it covers. */
  readonly length: number;
  readonly timestamp: number;
  /** If not, its one reader may recycle it. */
  readonly isShared: boolean;
  /** Whether it reached the end of the log when it was made. */
  readonly wasEnd: boolean;
  /** The GTIDs that begin in it; undefined unless it is by GTID and every GTID reader can take all of them. */
  readonly gtids: GtidState | undefined;
}

export const packetsOf = (events: Buffer, { semisync, dialect }: Form, checksummed: boolean): Packets => ({
  ...frameEvents(events, semisync, dialect && ((bytes, at) => dialect.adapt(bytes, at, checksummed))),
  firstId: undefined,
  writers: 0,
});

const batchOf = (
  { file, head, bytes: events }: Chunk,
  { semisync, byGtid, dialect }: Form,
  { isShared, wasEnd }: Pick<Batch, "isShared" | "wasEnd">,
): Batch => {
  const { flavour, format } = head;
  const { inherited } = file.timeline;
  let gtids = byGtid ? flavour.parseGtids("") : undefined;
  const keep = (bytes: Buffer, at: number): boolean => {
    const gtid = gtids && flavour.readGtid(bytes, at);
    if (gtid !== undefined && !inherited?.repeats(gtid)) gtids?.add(gtid);
    else if (gtid !== undefined || eventType(bytes, at) === EventType.AnonymousGtid) gtids = undefined;
    return dialect === undefined || dialect.adapt(bytes, at, format.checksummed);
  };
  const framed = frameEvents(events, semisync, byGtid || dialect ? keep : undefined, takeBuffer);
  const timestamp = eventTimestamp(events);
  recycle(events);
  return { ...framed, firstId: undefined, writers: 0, length: events.length, timestamp, gtids, isShared, wasEnd };
};

/** `from` must be short of the end of its file. */
export const readChunk = (log: Log, from: Position): Effect.Effect<Chunk, LogError> =>
  Effect.flatMap(log.read(from, { mayBlock: true }), (chunk) =>
    chunk
      ? Effect.succeed(chunk)
      : Effect.fail(new LogError({ reason: "position", message: `${from.file.name} ends before ${from.offset}` })),
  );

export interface BatchReader {
  /** `from` must be short of the end of its file. */
  at(from: Position): Effect.Effect<Batch, LogError>;
  /** Whether another reader has left a batch there. */
  has(from: Position): boolean;
}

export class Batches {
  private readonly cache = new Map<string, { readonly batch: Deferred.Deferred<Batch, LogError>; bytes: number }>();
  /** Batches too large for the cache, for as long as some reader is sending them. */
  private readonly oversized = new Map<string, WeakRef<Batch>>();
  private bytes = 0;
  private readers = 0;

  constructor(private readonly log: Log) {}

  reader(form: Form): Effect.Effect<BatchReader, never, Scope.Scope> {
    const formKey = `${form.semisync},${form.byGtid},${form.dialect?.key}`;
    const keyOf = ({ file, offset }: Position): string => `${file.number}:${offset}:${formKey}`;
    return Effect.acquireRelease(
      Effect.sync((): BatchReader => {
        this.readers++;
        return { at: (from) => this.get(keyOf(from), from, form), has: (from) => this.cache.has(keyOf(from)) };
      }),
      () =>
        Effect.sync(() => {
          if (--this.readers <= 1) for (const key of this.cache.keys()) this.evict(key);
        }),
    );
  }

  private get(key: string, from: Position, form: Form): Effect.Effect<Batch, LogError> {
    const cached = this.cache.get(key);
    if (cached !== undefined) return Deferred.await(cached.batch);
    const inUse = this.oversized.get(key)?.deref();
    if (inUse !== undefined) return Effect.succeed(inUse);
    const isShared = this.readers > 1;
    const load = Effect.map(readChunk(this.log, from), (chunk) => {
      const end = this.log.end();
      const wasEnd = chunk.file === end?.file && chunk.offset + chunk.bytes.length === end.offset;
      return batchOf(chunk, form, { isShared, wasEnd });
    });
    if (!isShared) return load;

    // Uninterruptible, since other readers wait for the result.
    return Effect.uninterruptible(
      Effect.suspend(() => {
        const entry = { batch: Deferred.makeUnsafe<Batch, LogError>(), bytes: 0 };
        this.evict(key);
        this.cache.set(key, entry);
        return Effect.onExit(load, (exit) => {
          if (Exit.isFailure(exit)) this.evict(key);
          else if (exit.value.bytes.length > CACHE_BYTES) this.keepWeakly(key, exit.value);
          else if (this.cache.get(key) === entry) this.account(entry, exit.value.bytes.length);
          return Deferred.done(entry.batch, exit);
        });
      }),
    );
  }

  private keepWeakly(key: string, batch: Batch): void {
    this.evict(key);
    for (const [old, reference] of this.oversized) if (reference.deref() === undefined) this.oversized.delete(old);
    this.oversized.set(key, new WeakRef(batch));
  }

  private account(entry: { bytes: number }, bytes: number): void {
    entry.bytes = bytes;
    this.bytes += bytes;
    for (const oldest of this.cache.keys()) {
      if (this.bytes <= CACHE_BYTES && this.cache.size <= CACHE_ENTRIES) break;
      this.evict(oldest);
    }
  }

  private evict(key: string): void {
    this.bytes -= this.cache.get(key)?.bytes ?? 0;
    this.cache.delete(key);
  }
}

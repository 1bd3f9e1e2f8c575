/** Chunks of a log, read, verified and framed once for all the readers that want them in the same framing. */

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
import {
  type BufferPool,
  type Chunk,
  chunkAt,
  isRepeat,
  type Log,
  type LogError,
  type Position,
  samePosition,
} from "../../log/index.ts";

/** Readers further apart than this read for themselves. */
const CACHE_BYTES = 40 << 20;
const CACHE_ENTRIES = 512;

/** How a reader wants its events. */
export interface Framing {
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

interface FramedChunk extends Packets {
  /** How many bytes of the log it covers. */
  readonly length: number;
  readonly timestamp: number;
  /** Whether it reached the end of the log when it was made. */
  readonly reachedEnd: boolean;
  /** The GTIDs that begin in it; undefined unless it is by GTID and every GTID reader can take all of them. */
  readonly gtids: GtidState | undefined;
}

export const packetsOf = (events: Buffer, { semisync, dialect }: Framing, checksummed: boolean): Packets => ({
  ...frameEvents(events, semisync, dialect && ((bytes, at) => dialect.adapt(bytes, at, checksummed))),
  firstId: undefined,
  writers: 0,
});

const frameChunk = (
  { file, offset, head, bytes: events }: Chunk,
  { semisync, byGtid, dialect }: Framing,
  reachedEnd: boolean,
  buffers: BufferPool,
): FramedChunk => {
  const { flavour, format } = head;
  let gtids = byGtid ? flavour.parseGtids("") : undefined;
  const keep = (bytes: Buffer, at: number): boolean => {
    const gtid = gtids && flavour.readGtid(bytes, at);
    // Repeats come first, so a GTID that would be none at the start of the chunk is none further on.
    if (gtid !== undefined && !isRepeat({ file, offset }, gtid)) gtids?.add(gtid);
    else if (gtid !== undefined || eventType(bytes, at) === EventType.AnonymousGtid) gtids = undefined;
    return dialect === undefined || dialect.adapt(bytes, at, format.checksummed);
  };
  const framed = frameEvents(events, semisync, byGtid || dialect ? keep : undefined, buffers.take);
  const timestamp = eventTimestamp(events);
  buffers.recycle(events);
  return { ...framed, firstId: undefined, writers: 0, length: events.length, timestamp, gtids, reachedEnd };
};

export interface CacheReader {
  /** `from` must be short of the end of its file. The chunk's bytes are valid until `release`. */
  at(from: Position): Effect.Effect<FramedChunk, LogError>;
  /** Says that no socket holds the last chunk. A reader that fails omits this, and so the buffer is never reused. */
  release(): void;
  /** Whether another reader has left a chunk there. */
  has(from: Position): boolean;
}

interface Entry {
  readonly chunk: Deferred.Deferred<FramedChunk, LogError>;
  /** The chunk's, once it is made. */
  bytes: Buffer | undefined;
  /** The readers that have not released it, and the cache while it is there. */
  holders: number;
}

const memoryOf = ({ bytes }: Entry): number => bytes?.buffer.byteLength ?? 0;

export class ChunkCache {
  private readonly cache = new Map<string, Entry>();
  /** Chunks too large for the cache, for as long as some reader is sending them. */
  private readonly oversized = new Map<string, WeakRef<Entry>>();
  private memory = 0;
  private readers = 0;

  constructor(private readonly log: Log) {}

  reader(framing: Framing): Effect.Effect<CacheReader, never, Scope.Scope> {
    const framingKey = `${framing.semisync},${framing.byGtid},${framing.dialect?.key}`;
    const keyOf = ({ file, offset }: Position): string => `${file.number}:${offset}:${framingKey}`;
    let held: Entry | undefined;
    const reader: CacheReader = {
      at: (from) =>
        Effect.suspend(() => {
          const key = keyOf(from);
          const known = this.cache.get(key) ?? this.oversized.get(key)?.deref();
          held = known ?? { chunk: Deferred.makeUnsafe(), bytes: undefined, holders: 0 };
          held.holders++;
          return known === undefined ? this.load(key, held, from, framing) : Deferred.await(known.chunk);
        }),
      release: () => {
        if (held !== undefined) this.letGo(held);
        held = undefined;
      },
      has: (from) => this.cache.has(keyOf(from)),
    };
    return Effect.acquireRelease(
      Effect.sync(() => {
        this.readers++;
        return reader;
      }),
      () =>
        Effect.sync(() => {
          if (--this.readers <= 1) for (const key of this.cache.keys()) this.evict(key);
        }),
    );
  }

  /** Uninterruptible, since other readers may wait for the result. */
  private load(key: string, entry: Entry, from: Position, framing: Framing): Effect.Effect<FramedChunk, LogError> {
    const share = Effect.sync(() => {
      if (this.readers <= 1) return;
      this.evict(key);
      this.cache.set(key, entry);
      entry.holders++;
    });
    return share.pipe(
      Effect.flatMap(() => chunkAt(this.log, from, { mayBlock: true })),
      Effect.map((chunk) => {
        const after = { file: chunk.file, offset: chunk.offset + chunk.length };
        return frameChunk(chunk, framing, samePosition(after, this.log.end()), this.log.io.buffers);
      }),
      Effect.onExit((exit) => {
        if (Exit.isSuccess(exit)) entry.bytes = exit.value.bytes;
        if (this.cache.get(key) === entry) this.account(key, entry);
        return Deferred.done(entry.chunk, exit);
      }),
      Effect.uninterruptible,
    );
  }

  /** Decides whether a cached entry stays, now that its load has ended. */
  private account(key: string, entry: Entry): void {
    this.memory += memoryOf(entry);
    if (entry.bytes === undefined || memoryOf(entry) > CACHE_BYTES) this.evict(key);
    if (memoryOf(entry) > CACHE_BYTES) {
      for (const [old, reference] of this.oversized) if (reference.deref() === undefined) this.oversized.delete(old);
      this.oversized.set(key, new WeakRef(entry));
    }
    for (const oldest of this.cache.keys()) {
      if (this.memory <= CACHE_BYTES && this.cache.size <= CACHE_ENTRIES) break;
      this.evict(oldest);
    }
  }

  private letGo(entry: Entry): void {
    if (--entry.holders === 0 && entry.bytes !== undefined) this.log.io.buffers.recycle(entry.bytes);
  }

  private evict(key: string): void {
    const entry = this.cache.get(key);
    if (entry === undefined) return;
    this.cache.delete(key);
    this.memory -= memoryOf(entry);
    this.letGo(entry);
  }
}

/** One server's caches: one for each log that it serves. */
export class ChunkCaches {
  private readonly byLog = new WeakMap<Log, ChunkCache>();

  of(log: Log): ChunkCache {
    const cache = this.byLog.get(log) ?? new ChunkCache(log);
    this.byLog.set(log, cache);
    return cache;
  }
}

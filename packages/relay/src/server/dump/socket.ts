/** The sending half of a dump's connection: sequence ids, and the events that the sender makes up. */

import { type Flavour, numberPackets, type Rotate, type StreamPoint } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { BufferPool } from "../../log/index.ts";
import type { ConnectionError, SocketConnection } from "../../net/index.ts";
import { type Packets, packetsOf } from "./chunk-cache.ts";
import type { ReplicaRequest } from "./request.ts";

/** A timer may fire a little early, and a heartbeat a little early is better than one a whole period late. */
const DUE_FRACTION = 0.9;

/** Only a huge event makes packets longer than this, and TLS or compression would copy them whole. */
const MAX_SHARED_WRITE = 512 << 10;

/** A stalled connection holds on to one copied slice. */
const SLICE = 96 << 10;

export class DumpSocket {
  sentBytes = 0;
  /** Whether the replica expects a checksum now: as it said at login, and then as each format description says. */
  checksummed: boolean;
  private sentAt = performance.now();
  /** The replica has been sent on to a file that the log does not have yet. */
  private isBetweenFiles = false;

  constructor(
    private readonly connection: SocketConnection,
    private readonly flavour: Flavour,
    private readonly request: ReplicaRequest,
    private readonly serverId: number,
    private readonly buffers: BufferPool,
  ) {
    this.checksummed = request.checksummed ?? false;
  }

  point(at: Rotate): StreamPoint {
    return { ...at, serverId: this.serverId, checksummed: this.checksummed };
  }

  send(packets: Packets): Effect.Effect<void, ConnectionError> {
    return Effect.suspend(() => {
      const { connection } = this;
      const { bytes, ids, ackRequested } = packets;
      if (ids.length === 0) return Effect.void;
      const firstId = connection.sequence;
      connection.sequence = ackRequested ? 1 : (firstId + ids.length) & 0xff;
      this.sentBytes += bytes.length;
      this.sentAt = performance.now();
      this.isBetweenFiles = packets.rotates;
      const isUsable = bytes.length <= MAX_SHARED_WRITE && (packets.firstId === firstId || packets.writers === 0);
      const written = isUsable ? this.writeShared(packets, firstId) : this.writeCopy(packets, firstId);
      return ackRequested
        ? Effect.map(written, () => connection.restartFrames(this.flavour.frameIdAfterAckRequest))
        : written;
    });
  }

  /** Copies `events` before it returns. */
  sendEvents(events: Buffer): Effect.Effect<void, ConnectionError> {
    return this.send(packetsOf(events, this.request.framing, this.checksummed));
  }

  /** `at` must be where the replica stands: a heartbeat behind it, or in another file, stops it. */
  heartbeatIfDue(at: Rotate): Effect.Effect<void, ConnectionError> {
    const due = !this.isBetweenFiles && performance.now() - this.sentAt >= this.request.heartbeatMs * DUE_FRACTION;
    return due ? this.sendEvents(this.flavour.heartbeat(this.point(at), this.request.flags)) : Effect.void;
  }

  /** The packets can be sent as they are if their ids fit, and renumbered if no socket holds them. */
  private writeShared(packets: Packets, firstId: number): Effect.Effect<void, ConnectionError> {
    if (packets.firstId !== firstId) numberPackets(packets.bytes, packets.ids, firstId);
    packets.firstId = firstId;
    packets.writers++;
    return Effect.map(this.connection.writeBytes(packets.bytes), () => void packets.writers--);
  }

  private writeCopy({ bytes, ids }: Packets, firstId: number): Effect.Effect<void, ConnectionError> {
    let numbered = 0;
    const write = (from: number): Effect.Effect<void, ConnectionError> => {
      const slice = this.buffers.take(Math.min(SLICE, bytes.length - from));
      bytes.copy(slice, 0, from);
      for (; numbered < ids.length && (ids[numbered] as number) < from + slice.length; numbered++) {
        slice[(ids[numbered] as number) - from] = firstId + numbered;
      }
      return Effect.flatMap(this.connection.writeBytes(slice), () => {
        this.buffers.recycle(slice);
        return from + SLICE < bytes.length ? write(from + SLICE) : Effect.void;
      });
    };
    // A slice ends anywhere. An error packet sent after it would be read as the rest of an event.
    return Effect.onInterrupt(write(0), () => Effect.sync(() => this.connection.close()));
  }
}

/** The sending half of a dump's connection: sequence ids, and the events that the sender makes up. */

import { type Flavour, numberPackets, type Rotate, type StreamPoint } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Connection, ConnectionError } from "../../net/index.ts";
import { type Packets, packetsOf } from "./batches.ts";
import type { Wishes } from "./request.ts";

/** A timer may fire a little early, and a heartbeat a little early is better than one a whole period late. */
const DUE_FRACTION = 0.9;

export class Output {
  sentBytes = 0;
  /** Whether the replica expects a checksum now: as it said at login, and then as each format description says. */
  checksummed: boolean;
  private sentAt = performance.now();

  constructor(
    private readonly connection: Connection,
    private readonly flavour: Flavour,
    private readonly wishes: Wishes,
    private readonly serverId: number,
  ) {
    this.checksummed = wishes.checksummed ?? false;
  }

  point(at: Rotate): StreamPoint {
    return { ...at, serverId: this.serverId, checksummed: this.checksummed };
  }

  /** Sends shared packets as they are if their ids fit, renumbered if no socket holds them, and otherwise a copy. */
  send(packets: Packets): Effect.Effect<void, ConnectionError> {
    return Effect.suspend(() => {
      const { connection } = this;
      const { ids, ackRequested } = packets;
      if (ids.length === 0) return Effect.void;
      const firstId = connection.sequence;
      const shared = packets.firstId === firstId || packets.writers === 0;
      const bytes = shared ? packets.bytes : Buffer.from(packets.bytes);
      if (packets.firstId !== firstId) numberPackets(bytes, ids, firstId);
      if (shared) {
        packets.firstId = firstId;
        packets.writers++;
      }
      connection.sequence = ackRequested ? 1 : (firstId + ids.length) & 0xff;
      this.sentBytes += bytes.length;
      this.sentAt = performance.now();
      return Effect.map(connection.writeBytes(bytes), () => {
        if (shared) packets.writers--;
        if (ackRequested) connection.restartFrames(this.flavour.frameIdAfterAckRequest);
      });
    });
  }

  sendEvents(events: Buffer): Effect.Effect<void, ConnectionError> {
    return this.send(packetsOf(events, this.wishes.form, this.checksummed));
  }

  /** `at` must be where the replica stands: a heartbeat behind it, or in another file, stops it. */
  heartbeatIfDue(at: Rotate): Effect.Effect<void, ConnectionError> {
    const due = performance.now() - this.sentAt >= this.wishes.heartbeatMs * DUE_FRACTION;
    return due ? this.sendEvents(this.flavour.heartbeat(this.point(at), this.wishes.flags)) : Effect.void;
  }
}

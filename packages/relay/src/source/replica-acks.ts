/** How far the mirror's semi-sync replicas have acknowledged. */

import { Effect } from "effect";
import type { Position } from "../log/index.ts";

/** Replicas come and go under new ids; the ones heard from longest ago are forgotten. */
const MAX_REPLICAS = 4096;

const isAtOrAfter = (a: Position, b: Position): boolean => (a.file.number - b.file.number || a.offset - b.offset) >= 0;

export class ReplicaAcks {
  /** By server id, so that a replica which reconnects counts once. */
  private readonly positions = new Map<number, Position>();
  private readonly waiters = new Set<() => void>();

  acknowledged(serverId: number, position: Position): void {
    this.positions.delete(serverId);
    this.positions.set(serverId, position);
    if (this.positions.size > MAX_REPLICAS) this.positions.delete(this.positions.keys().next().value ?? serverId);
    for (const check of this.waiters) check();
  }

  count(position: Position): number {
    let count = 0;
    for (const reached of this.positions.values()) if (isAtOrAfter(reached, position)) count++;
    return count;
  }

  await(position: Position, replicas: number): Effect.Effect<void> {
    return Effect.callback((resume) => {
      const check = (): void => {
        if (this.count(position) < replicas) return;
        this.waiters.delete(check);
        resume(Effect.void);
      };
      this.waiters.add(check);
      check();
      return Effect.sync(() => this.waiters.delete(check));
    });
  }
}

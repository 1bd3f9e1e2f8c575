/** Notices reads and writes that make no progress, with one timer for a connection and no clock read for a call. */

import type { Connection } from "./connection.ts";

export type Timeouts = Parameters<Connection["setTimeouts"]>[0];

/** A stall is noticed at most this fraction of its limit late. */
const TICKS_PER_LIMIT = 8;
const MAX_TICK_MS = 60_000;

/** It counts ticks, so time for which this process was blocked is not held against the peer. */
export class StallTimer {
  #timer: NodeJS.Timeout | undefined;
  /** How long the read and the write under way have waited; undefined when there is none. The owner resets them. */
  readMs: number | undefined;
  writeMs: number | undefined;

  start({ readMs = Infinity, writeMs = Infinity }: Timeouts, onStall: (what: string) => void): void {
    this.stop();
    if (readMs === Infinity && writeMs === Infinity) return;
    const tick = Math.min(Math.ceil(Math.min(readMs, writeMs) / TICKS_PER_LIMIT), MAX_TICK_MS);
    if (this.readMs !== undefined) this.readMs = 0;
    if (this.writeMs !== undefined) this.writeMs = 0;
    this.#timer = setInterval(() => {
      if (this.readMs !== undefined) this.readMs += tick;
      if (this.writeMs !== undefined) this.writeMs += tick;
      if ((this.readMs ?? 0) > readMs) onStall(`sent nothing for ${readMs / 1000} s`);
      else if ((this.writeMs ?? 0) > writeMs) onStall(`took no data for ${writeMs / 1000} s`);
    }, tick).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}

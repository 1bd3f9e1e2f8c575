/** Remembers which replicas have lately displaced another, so that two with one id are warned of once. */

/** Longer than the minute that a replica waits by default before it connects again. */
const QUIET_MS = 300_000;
const MAX_REMEMBERED = 4096;

export class Evictions {
  /** When each last happened, oldest first. */
  readonly #latest = new Map<string, number>();

  /** Returns whether it is the first for that key after a quiet time. */
  record(key: string, now: number = performance.now()): boolean {
    const previous = this.#latest.get(key);
    this.#latest.delete(key);
    this.#latest.set(key, now);
    const [oldest = key] = this.#latest.keys();
    if (this.#latest.size > MAX_REMEMBERED) this.#latest.delete(oldest);
    return previous === undefined || now - previous > QUIET_MS;
  }
}

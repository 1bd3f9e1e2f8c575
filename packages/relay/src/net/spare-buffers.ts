/** Buffers for a socket's reads, used again while a reader hands them back. Fresh ones keep the garbage collector busy. */

/** Node reads this much at a time, so a chunk of this size means that more is waiting. */
export const FULL_READ = 64 * 1024;
/** A smaller chunk would waste too much of a full buffer. */
const MIN_CHUNK = FULL_READ / 8;
const MAX_SPARES = 64;

export class SpareBuffers {
  /** Undefined until a reader hands one back. */
  #spares: Buffer[] | undefined;
  readonly #lent = new WeakMap<ArrayBufferLike, Buffer>();

  take(length: number): Buffer {
    if (this.#spares === undefined || length < MIN_CHUNK) return Buffer.allocUnsafe(length);
    const whole = this.#spares.pop() ?? Buffer.allocUnsafeSlow(FULL_READ);
    this.#lent.set(whole.buffer, whole);
    return whole.subarray(0, length);
  }

  /** Nothing may read `chunk` afterwards. */
  giveBack(chunk: Buffer): void {
    const whole = this.#lent.get(chunk.buffer);
    this.#lent.delete(chunk.buffer);
    this.#spares ??= [];
    if (whole !== undefined && this.#spares.length < MAX_SPARES) this.#spares.push(whole);
  }

  clear(): void {
    this.#spares = undefined;
  }
}

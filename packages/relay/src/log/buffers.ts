/** A few spare buffers of a chunk's size. A new one costs a page fault for every 4 KiB, and soon a collection. */

/** Room for a chunk of ordinary events with their packet headers. */
const BUFFER_LENGTH = 320 << 10;
const MAX_SPARE = 16;

export class BufferPool {
  private readonly spare: Array<ArrayBufferLike> = [];

  /** Like `Buffer.allocUnsafe`. */
  readonly take = (length: number): Buffer => {
    if (length < BUFFER_LENGTH / 4 || length > BUFFER_LENGTH) return Buffer.allocUnsafe(length);
    return Buffer.from(this.spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_LENGTH).buffer, 0, length);
  };

  /** Offers a buffer from `take`, such as a chunk's bytes, for reuse. No view of it may be used afterwards. */
  recycle({ buffer }: Buffer): void {
    if (buffer.byteLength === BUFFER_LENGTH && this.spare.length < MAX_SPARE) this.spare.push(buffer);
  }
}

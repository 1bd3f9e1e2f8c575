/** What the key gives: digests of values, and a shuffle of whole numbers in which no two meet. */

import { createHmac, hash } from "node:crypto";

export interface Keyed {
  /** HMAC-SHA-256, in hexadecimal. */
  digest(input: Uint8Array | string): string;
  /** Maps the numbers from 0 up to `limit` onto themselves, one to one. */
  shuffle(value: bigint, limit: bigint): bigint;
}

const FEISTEL_ROUNDS = 8;

const BLOCK_LENGTH = 64;
const DIGEST_LENGTH = 32;
const PADS = { inner: 0x36, outer: 0x5c };
/** Longer values are rare, and their hashing outweighs the cost of a new `Hmac`. */
const SHORT_INPUT = 512;

/** HMAC-SHA-256 as RFC 2104 defines it, from two one-shot hashes. Making an `Hmac` for each value takes twice as long. */
const hmacWith = (key: Buffer): Keyed["digest"] => {
  const block = Buffer.concat([key.length > BLOCK_LENGTH ? hash("sha256", key, "buffer") : key], BLOCK_LENGTH);
  const padded = (pad: number, room: number): Buffer =>
    Buffer.concat([block.map((byte) => byte ^ pad)], BLOCK_LENGTH + room);
  const [inner, outer] = [padded(PADS.inner, SHORT_INPUT), padded(PADS.outer, DIGEST_LENGTH)];
  const views: Array<Buffer> = [];
  return (input) => {
    const bytes = typeof input === "string" ? Buffer.from(input) : input;
    if (bytes.length > SHORT_INPUT) return createHmac("sha256", key).update(bytes).digest("hex");
    inner.set(bytes, BLOCK_LENGTH);
    views[bytes.length] ??= inner.subarray(0, BLOCK_LENGTH + bytes.length);
    const digest = hash("sha256", views[bytes.length] as Buffer, "binary");
    for (let at = 0; at < DIGEST_LENGTH; at++) outer[BLOCK_LENGTH + at] = digest.charCodeAt(at);
    return hash("sha256", outer, "hex");
  };
};

export const makeKeyed = (key: string): Keyed => {
  const digest = hmacWith(Buffer.from(key));
  // A key of its own, so that nobody who can store a string learns a step of the shuffle from that string's hash.
  const shuffleDigest = hmacWith(createHmac("sha512", key).update("shuffle").digest());
  const step = (input: string): bigint => BigInt(`0x${shuffleDigest(input)}`);

  const permute = (value: bigint, bits: number): bigint => {
    const lowBits = bits >> 1;
    let [high, low] = [value >> BigInt(lowBits), BigInt.asUintN(lowBits, value)];
    for (let round = 0; round < FEISTEL_ROUNDS; round += 2) {
      high ^= BigInt.asUintN(bits - lowBits, step(`${bits} ${round} ${low}`));
      low ^= BigInt.asUintN(lowBits, step(`${bits} ${round + 1} ${high}`));
    }
    return (high << BigInt(lowBits)) | low;
  };

  return {
    digest,
    shuffle(value: bigint, limit: bigint): bigint {
      const bits = (limit - 1n).toString(2).length;
      // The permutation is of a power of two. Repeating it from a number under the limit comes back under the limit.
      let shuffled = permute(value % limit, bits);
      while (shuffled >= limit) shuffled = permute(shuffled, bits);
      return shuffled;
    },
  };
};

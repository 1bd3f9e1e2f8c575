/** What the key gives: digests of values, and a shuffle of whole numbers in which no two meet. */

import { createHmac, createSecretKey } from "node:crypto";

export interface Keyed {
  /** HMAC-SHA-256, in hexadecimal. */
  digest(input: Uint8Array | string): string;
  /** Maps the numbers from 0 up to `limit` onto themselves, one to one. */
  shuffle(value: bigint, limit: bigint): bigint;
}

const FEISTEL_ROUNDS = 8;

export const makeKeyed = (key: string): Keyed => {
  const secret = createSecretKey(key, "utf8");
  const digest = (input: Uint8Array | string): string => createHmac("sha256", secret).update(input).digest("hex");
  // A key of its own, so that nobody who can store a string learns a step of the shuffle from that string's hash.
  const shuffleSecret = createSecretKey(createHmac("sha512", secret).update("shuffle").digest());
  const step = (input: string): bigint =>
    BigInt(`0x${createHmac("sha256", shuffleSecret).update(input).digest("hex")}`);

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

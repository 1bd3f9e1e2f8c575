/** MariaDB's two methods in which the client signs the server's nonce: ed25519 and parsec. */

import { pbkdf2Sync, randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import type * as Curve from "@noble/curves/ed25519.js";
import { ByteReader, ProtocolError } from "../bytes.ts";
import { hash } from "./auth.ts";

/** Loaded at first use, as few accounts have these methods. */
const curve = (): typeof Curve.ed25519 => createRequire(import.meta.url)("@noble/curves/ed25519.js").ed25519;

const KEY_LENGTH = 32;
const PBKDF2_MARKER = 0x50;
const PBKDF2_BASE_ROUNDS = 1024;
/** MariaDB's own client goes no higher, and it bounds the work that a server can ask for. */
const MAX_COST = 3;

/** Ed25519, but with the key expanded from a password of any length where the standard has a 32-byte seed. */
export function ed25519Answer(password: string, nonce: Buffer): Buffer {
  const { BASE, Fn } = curve().Point;
  const scalar = (bytes: Uint8Array): bigint => Fn.create(BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`));
  const expanded = hash("sha512", password);
  expanded[0] = expanded.readUInt8(0) & 0xf8;
  expanded[KEY_LENGTH - 1] = (expanded.readUInt8(KEY_LENGTH - 1) & 0x3f) | 0x40;
  const secret = scalar(expanded.subarray(0, KEY_LENGTH));
  const blind = scalar(hash("sha512", expanded.subarray(KEY_LENGTH), nonce));
  const commitment = BASE.multiply(blind).toBytes();
  const challenge = scalar(hash("sha512", commitment, BASE.multiply(secret).toBytes(), nonce));
  return Buffer.concat([commitment, Fn.toBytes(Fn.create(blind + challenge * secret))]);
}

/** `parameters` is the server's second message: how to derive the key from the password. */
export function parsecAnswer(password: string, nonce: Buffer, parameters: Buffer): Buffer {
  const reader = new ByteReader(parameters);
  if (reader.u8() !== PBKDF2_MARKER) throw new ProtocolError("parsec asks for a key derivation other than PBKDF2");
  const cost = reader.u8();
  if (cost > MAX_COST) throw new ProtocolError(`parsec asks for cost ${cost}; the limit is ${MAX_COST}`);
  const seed = pbkdf2Sync(password, reader.rest(), PBKDF2_BASE_ROUNDS << cost, KEY_LENGTH, "sha512");
  const ownNonce = randomBytes(KEY_LENGTH);
  return Buffer.concat([ownNonce, curve().sign(Buffer.concat([nonce, ownNonce]), seed)]);
}

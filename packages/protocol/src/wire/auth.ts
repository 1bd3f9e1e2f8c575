/** The arithmetic of the password methods that MySQL and MariaDB share: a client's answers, and a server's checks. */

import { constants, createHash, publicEncrypt, timingSafeEqual } from "node:crypto";
import { ProtocolError } from "../bytes.ts";

/** As clients name them. */
export const AuthPlugin = {
  native: "mysql_native_password",
  cachingSha2: "caching_sha2_password",
  sha256: "sha256_password",
  ed25519: "client_ed25519",
  parsec: "parsec",
} as const;

/** The one-byte messages of the two SHA-2 methods. */
export const Sha2Message = {
  sha256KeyRequest: 1,
  cachingKeyRequest: 2,
  fastSuccess: 3,
  fullRequired: 4,
} as const;

/** A method in which the server keeps H(H(password)), and the client shows that it knows H(password). */
interface ScrambleMethod {
  readonly plugin: string;
  /** What the server keeps. */
  digest(password: string): Buffer;
  /** What the client sends: nothing for an empty password. */
  scramble(password: string, nonce: Buffer): Buffer;
  /** Takes the same time wherever a wrong answer differs. */
  verify(answer: Buffer, nonce: Buffer, digest: Buffer): boolean;
}

export const nativePassword: ScrambleMethod = scrambleMethod(AuthPlugin.native, "sha1", (digest, nonce) => [
  nonce,
  digest,
]);

export const cachingSha2Password: ScrambleMethod = scrambleMethod(AuthPlugin.cachingSha2, "sha256", (digest, nonce) => [
  digest,
  nonce,
]);

function scrambleMethod(
  plugin: string,
  algorithm: string,
  order: (digest: Buffer, nonce: Buffer) => Buffer[],
): ScrambleMethod {
  const mask = (digest: Buffer, nonce: Buffer): Buffer => hash(algorithm, ...order(digest, nonce));
  const ofEmpty = hash(algorithm);
  return {
    plugin,
    digest: (password: string): Buffer => hash(algorithm, hash(algorithm, password)),
    scramble(password: string, nonce: Buffer): Buffer {
      if (password === "") return Buffer.alloc(0);
      const once = hash(algorithm, password);
      return xor(once, mask(hash(algorithm, once), nonce));
    },
    verify(answer: Buffer, nonce: Buffer, digest: Buffer): boolean {
      const empty = answer.length === 0 || (answer.length === 1 && answer[0] === 0);
      return timingSafeEqual(hash(algorithm, empty ? ofEmpty : xor(answer, mask(digest, nonce))), digest);
    },
  };
}

export interface PasswordHash {
  readonly method: ScrambleMethod;
  readonly digest: Buffer;
}

/** Reads `*` and 40 hex digits, as `PASSWORD()` gives, or `sha2:` and the 64 of SHA-256 applied twice. */
export function parsePasswordHash(text: string): PasswordHash | undefined {
  const [, sha1, sha2] = /^(?:\*([0-9a-f]{40})|sha2:([0-9a-f]{64}))$/i.exec(text) ?? [];
  if (sha1) return { method: nativePassword, digest: Buffer.from(sha1, "hex") };
  return sha2 ? { method: cachingSha2Password, digest: Buffer.from(sha2, "hex") } : undefined;
}

/** What the SHA-2 methods send inside TLS. */
export function clearPassword(password: string): Buffer {
  return Buffer.from(`${password}\0`);
}

/** What the SHA-2 methods send without TLS, given the server's RSA key in PEM. */
export function encryptPassword(password: string, nonce: Buffer, publicKey: string): Buffer {
  try {
    const key = { key: publicKey, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: "sha1" };
    return publicEncrypt(key, xor(clearPassword(password), nonce));
  } catch (cause) {
    throw new ProtocolError("the server's RSA key is missing, malformed or too short for the password; use TLS", {
      cause,
    });
  }
}

/**
 * The info of the OK packet by which a server vouches for a certificate that no authority signed. MariaDB's clients
 * from 11.4 on accept it in place of a chain of trust, since only one who knows the password's digest can make it.
 */
export function certificateProof(nativeDigest: Buffer, nonce: Buffer, certificate: Buffer): Buffer {
  const proof = hash("sha256", nativeDigest, nonce, hash("sha256", certificate));
  return Buffer.from(`\x01${proof.toString("hex").toUpperCase()}`);
}

export function hash(algorithm: string, ...parts: ReadonlyArray<Uint8Array | string>): Buffer {
  const state = createHash(algorithm);
  for (const part of parts) state.update(part);
  return state.digest();
}

/** The mask repeats as needed. */
function xor(data: Buffer, mask: Buffer): Buffer {
  return Buffer.from(data.map((byte, at) => byte ^ (mask[at % mask.length] as number)));
}

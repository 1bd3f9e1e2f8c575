/** MariaDB's `encrypt_binlog`. All that follows a Start_encryption event is AES-encrypted, except the event lengths. */

import { createCipheriv, createDecipheriv } from "node:crypto";
import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import { HeaderOffset } from "../index.ts";

export interface EncryptionKey {
  /** The server's key number 1: 16, 24 or 32 bytes. */
  readonly bytes: Uint8Array;
  /** The server's `file_key_management_encryption_algorithm`, which the file does not record. */
  readonly cipher: "cbc" | "ctr";
}

export interface StartEncryption {
  readonly scheme: number;
  readonly keyVersion: number;
  readonly nonce: Buffer;
}

/** Gives a decrypted copy of the event that starts at `offset` in its file. */
export type Decrypt = (event: Buffer, offset: number) => Buffer;

const SCHEME = 1;
const NONCE_LENGTH = 12;
const BLOCK_LENGTH = 16;
const FIELD_LENGTH = 4;

export const decodeStartEncryption = (body: Buffer): StartEncryption => {
  const reader = new ByteReader(body);
  return { scheme: reader.u8(), keyVersion: reader.u32(), nonce: reader.bytes(NONCE_LENGTH) };
};

/** Nothing is padded: with CBC, a last partial block is XORed with the encrypted IV. */
const decipher = (data: Buffer, { bytes, cipher }: EncryptionKey, iv: Buffer): Buffer => {
  const aes = `aes-${bytes.length * 8}`;
  if (cipher === "ctr") return createDecipheriv(`${aes}-ctr`, bytes, iv).update(data);
  const whole = data.length - (data.length % BLOCK_LENGTH);
  const mask = createCipheriv(`${aes}-ecb`, bytes, null).update(iv);
  return Buffer.concat([
    createDecipheriv(`${aes}-cbc`, bytes, iv).setAutoPadding(false).update(data.subarray(0, whole)),
    data.subarray(whole).map((byte, at) => byte ^ (mask[at] ?? 0)),
  ]);
};

export const decryptor = ({ scheme, nonce }: StartEncryption, key: EncryptionKey | undefined): Decrypt => {
  if (scheme !== SCHEME) throw new ProtocolError(`unknown encryption scheme ${scheme}`);
  if (!key) throw new ProtocolError("the rest of the file is encrypted; give the server's key file");
  if (![16, 24, 32].includes(key.bytes.length)) throw new ProtocolError("an AES key has 16, 24 or 32 bytes");
  return (event: Buffer, offset: number): Buffer => {
    // The encrypted run starts at byte 4. The four bytes of it that the length covers are kept at byte 0.
    const plain = Buffer.from(event);
    event.copy(plain, HeaderOffset.length, 0, FIELD_LENGTH);
    const iv = new ByteWriter()
      .bytes(nonce)
      .u32(offset % 2 ** 32)
      .finish();
    decipher(plain.subarray(FIELD_LENGTH), key, iv).copy(plain, FIELD_LENGTH);
    plain.copy(plain, 0, HeaderOffset.length, HeaderOffset.length + FIELD_LENGTH);
    plain.writeUInt32LE(event.length, HeaderOffset.length);
    return plain;
  };
};

/** The key file of MariaDB's file_key_management plugin: lines of `id;hex`, perhaps encrypted by `openssl enc`. */

import { createDecipheriv, createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { fileProblem } from "../../config/index.ts";
import { CommandFailure, EXIT } from "../failure.ts";

const SALTED = "Salted__";
const SALT_END = 16;
const KEY_LENGTH = 32;
const IV_LENGTH = 16;

/** Binlogs are encrypted with key number 1. */
const BINLOG_KEY = /^[ \t]*0*1;([0-9a-f]{64}|[0-9a-f]{48}|[0-9a-f]{32})(?![0-9a-f])/im;

const problem = (file: string, text: string): CommandFailure =>
  new CommandFailure({ message: `${file}: ${text}`, exitCode: EXIT.usage });

const read = (file: string): Buffer => {
  try {
    return readFileSync(file);
  } catch (error) {
    throw problem(file, fileProblem(error));
  }
};

/** Undoes `openssl enc -aes-256-cbc -md sha1`. Undefined if the password is wrong. */
const decrypt = (stored: Buffer, password: Buffer): Buffer | undefined => {
  const salt = stored.subarray(SALTED.length, SALT_END);
  let [material, digest] = [Buffer.alloc(0), Buffer.alloc(0)];
  while (material.length < KEY_LENGTH + IV_LENGTH) {
    digest = createHash("sha1").update(digest).update(password).update(salt).digest();
    material = Buffer.concat([material, digest]);
  }
  const iv = material.subarray(KEY_LENGTH, KEY_LENGTH + IV_LENGTH);
  const decipher = createDecipheriv("aes-256-cbc", material.subarray(0, KEY_LENGTH), iv);
  try {
    return Buffer.concat([decipher.update(stored.subarray(SALT_END)), decipher.final()]);
  } catch {
    return undefined;
  }
};

export const readKey = (file: string, passwordFile: string | undefined): Buffer => {
  let keys: Buffer | undefined = read(file);
  if (keys.toString("latin1", 0, SALTED.length) === SALTED) {
    if (passwordFile === undefined) throw problem(file, "the key file is encrypted; give --key-password-file");
    keys = decrypt(
      keys,
      Buffer.from(
        read(passwordFile)
          .toString("latin1")
          .replace(/[\r\n]+$/, ""),
        "latin1",
      ),
    );
    if (!keys) throw problem(file, "the key file does not decrypt with that password");
  }
  const hex = BINLOG_KEY.exec(keys.toString("latin1"))?.[1];
  if (!hex) throw problem(file, "expected a line with key number 1, such as 1; followed by 32, 48 or 64 hex digits");
  return Buffer.from(hex, "hex");
};

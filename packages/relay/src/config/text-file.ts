/** Reads a text file however an editor saved it: UTF-8 or UTF-16, with or without a byte-order mark. */

import { closeSync, openSync, readSync } from "node:fs";
import { Result } from "effect";
import { fileProblem } from "./origin.ts";

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/** Does not ask for the size, which a pipe or a device does not have. */
const readAtMost = (path: string, limit: number): Buffer => {
  const descriptor = openSync(path, "r");
  try {
    const bytes = Buffer.allocUnsafe(limit);
    for (let length = 0; ; ) {
      const count = readSync(descriptor, bytes, length, limit - length, null);
      length += count;
      if (count === 0 || length === limit) return bytes.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
};

/** By the mark, or by where the zero bytes of a first ASCII character fall, as YAML specifies. */
const encodingOf = (bytes: Buffer): string => {
  const start = bytes.toString("hex", 0, 4);
  if (/^(0000|fffe0000|..000000)/.test(start)) return "utf-32";
  if (/^(feff|00)/.test(start)) return "utf-16be";
  return /^(fffe|..00)/.test(start) ? "utf-16le" : "utf-8";
};

/** The text with LF line ends, or why there is none. */
export const readTextFile = (path: string): Result.Result<string, string> => {
  let bytes: Buffer;
  try {
    bytes = readAtMost(path, MAX_FILE_BYTES + 1);
  } catch (error) {
    return Result.fail(fileProblem(error));
  }
  if (bytes.length > MAX_FILE_BYTES) return Result.fail("it is larger than 4 MiB");
  const encoding = encodingOf(bytes);
  if (encoding === "utf-32") return Result.fail("it is UTF-32 or not text; save it as UTF-8");
  try {
    return Result.succeed(new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n"));
  } catch {
    // Guessing a code page could silently change a password or a table's name.
    const lines = new TextDecoder(encoding).decode(bytes).split("\n");
    const line = lines.findIndex((text) => text.includes("\ufffd")) + 1;
    return Result.fail(`line ${line} is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
};

/** The stored archives, one for each format, with the digests of the servers' own binlog files. */

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { mustRun, tempDir } from "../harness/index.ts";

export const STORED = fileURLToPath(new URL("stored", import.meta.url));

export const digestOf = (bytes: Buffer): string => createHash("sha256").update(bytes).digest("hex");

export async function unpack(format: string) {
  const [from, folder] = [join(STORED, format), tempDir()];
  await mustRun(["tar", "-xzf", join(from, "archive.tar.gz"), "-C", folder]);
  const expected = JSON.parse(readFileSync(join(from, "expected.json"), "utf8"));
  return { folder, identityFile: join(from, "test-only.key"), expected };
}

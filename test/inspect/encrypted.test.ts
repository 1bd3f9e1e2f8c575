/** `binrelay inspect` on binlogs that MariaDB encrypted. */

import { createCipheriv, createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binrelay, describeEach, MARIADB_KINDS, startServer, tempDir } from "../harness/index.ts";
import { inspect } from "./inspect.ts";

const PASSWORD = "open sesame";

/** As `openssl enc -aes-256-cbc -md sha1` does it. The server reading the result proves that. */
function encrypted(text: string) {
  const salt = Buffer.from("saltsalt");
  const digests = [Buffer.alloc(0)];
  for (const last of [0, 1, 2])
    digests.push(createHash("sha1").update(digests[last]).update(PASSWORD).update(salt).digest());
  const material = Buffer.concat(digests);
  const cipher = createCipheriv("aes-256-cbc", material.subarray(0, 32), material.subarray(32, 48));
  return Buffer.concat([Buffer.from("Salted__"), salt, cipher.update(text), cipher.final()]);
}

describeEach(MARIADB_KINDS, "inspect", (kind) => {
  const isPlainKeyFile = kind === "mariadb-10.11";
  const cipher = isPlainKeyFile ? "cbc" : "ctr";

  test(`decrypts AES-${cipher} with the server's key file, and refuses another key`, async () => {
    const [keyFile, passwordFile, otherFile] = ["keys", "password", "other"].map((name) => join(tempDir(), name));
    const keys = `# keys\n21;${"ab".repeat(16)}\n1;${"0123456789abcdef".repeat(isPlainKeyFile ? 4 : 2)}\n`;
    writeFileSync(keyFile, isPlainKeyFile ? keys : encrypted(keys));
    writeFileSync(passwordFile, `${PASSWORD}\n`);
    writeFileSync(otherFile, `1;${"ab".repeat(32)}`);
    const server = await startServer(kind, [
      "--plugin-load-add=file_key_management",
      `--file-key-management-filename=${keyFile}`,
      `--file-key-management-encryption-algorithm=aes_${cipher}`,
      "--encrypt-binlog",
      ...(isPlainKeyFile ? [] : [`--file-key-management-filekey=FILE:${passwordFile}`]),
    ]);
    // Sixteen lengths, for every size of a last partial block.
    const texts = Array.from({ length: 16 }, (_, length) => `SECRET${"x".repeat(length)}`);
    await server.sql("CREATE DATABASE d; CREATE TABLE d.t (t TEXT)");
    for (const text of texts) await server.sql("INSERT INTO d.t VALUES (?)", [text]);
    const file = join(server.binlogDir, "bin.000001");
    expect(readFileSync(file, "latin1")).not.toContain("SECRET");

    const events = await inspect(file, "--key-file", keyFile, "--key-password-file", passwordFile, "--cipher", cipher);
    expect(events.flatMap(({ rows = [] }) => rows)).toMatchObject(texts.map((utf8) => ({ after: { "@1": { utf8 } } })));
    const refusals = await Promise.all(
      [[], ["--key-file", otherFile]].map((key) => binrelay(["inspect", file, ...key])),
    );
    expect(refusals).toMatchObject([
      { code: 1, stderr: expect.stringMatching(/at offset \d+: the rest of the file is encrypted/) },
      { code: 1, stderr: expect.stringMatching(/at offset \d+: the event does not decrypt/) },
    ]);
  });
});

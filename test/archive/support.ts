/** What the archive's end-to-end tests share. */

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { generateIdentity } from "age-encryption";
import { expect } from "vitest";
import { binrelay, eventually, REPL, tempDir } from "../harness/index.ts";

export const USERS = [{ name: REPL.user, password: REPL.password }];

export async function newKeyFile() {
  const path = join(tempDir(), "archive.key");
  writeFileSync(path, `# a key\n${await generateIdentity()}\n`);
  return path;
}

/** The `archive` key for a new folder. */
export function inFolder(more = {}) {
  const folder = join(tempDir(), "archive");
  return { folder, archive: { url: pathToFileURL(folder).href, every: "200ms", ...more } };
}

/** Waits until the archive ends where `primary` does now. */
export async function archived(relay, primary) {
  await eventually(async () => expect((await relay.status()).archive.end).toEqual(await primary.position()), 30_000);
}

export const archiveSays = (relay, state, reason = /./) =>
  eventually(
    async () => expect((await relay.status()).archive).toMatchObject({ state, reason: expect.stringMatching(reason) }),
    30_000,
  );

export const localFiles = (relay, count) =>
  eventually(async () => expect((await relay.status()).mirror.files).toBe(count), 20_000);

export const segmentsIn = (folder) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => /\.zst(\.age)?$/.test(name))
    .sort();

export const contentsOf = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => [join(parentPath, name), readFileSync(join(parentPath, name), "base64")]),
  );

export async function expectVerified(relay, options = {}) {
  const { code, stdout, output } = await binrelay(["verify", "--config", relay.configFile, "--json"], options);
  expect(code, output).toBe(0);
  const report = JSON.parse(stdout).logs.find(({ log }) => log === "archive");
  expect(report.transactions).toBeGreaterThan(0);
  return report;
}

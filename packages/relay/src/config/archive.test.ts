import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { Effect } from "effect";
import { afterAll, expect, test } from "vitest";
import { commandSettings, hasSource } from "./index.ts";
import { load, mistakeIn, SOURCE } from "./testing/files.ts";

const folder = mkdtempSync(join(tmpdir(), "binrelay-keys-"));
afterAll(() => rmSync(folder, { recursive: true }));
const [identity, other] = [await generateIdentity(), await generateIdentity()];
const [key, cutKey] = [join(folder, "key"), join(folder, "cut")];
writeFileSync(key, `# created: today\r\n${identity}\r\n`);
writeFileSync(cutKey, identity.slice(0, -1));

const withArchive = (keys: string): string => `${SOURCE}archive: { ${keys} }`;
const withKeys = (keys: string): string => withArchive(`url: "s3://b", encrypt: { ${keys} }`);

test("an archive is encrypted to its identity unless recipients are named", async () => {
  const { archive } = await load(withKeys(`identityFile: "${key}"`));
  expect(archive.recipients).toEqual([await identityToRecipient(identity)]);
  expect(JSON.stringify(archive)).not.toContain(identity);
});

test("--archive goes with a source or without one", async () => {
  const ofFlags = (flags) => Effect.runPromise(commandSettings(undefined, { archive: "s3://b/x//y/", ...flags }));
  const [alone, beside] = [await ofFlags({}), await ofFlags({ source: ["mysql://repl:pw@db1"] })];
  expect([hasSource(alone), hasSource(beside)]).toEqual([false, true]);
  expect(beside.archive.location).toMatchObject({ kind: "s3", bucket: "b", prefix: "x/y/" });
});

test.each(
  [
    [withArchive("url: /mnt/backup"), /archive.url: expected s3:/],
    [withArchive('url: "file://backup/binlogs"'), /archive.url: expected s3:/],
    [withArchive('url: "s3://key:hunter2@b/p"'), /archive.url: expected s3:/],
    [withArchive('url: "s3://b/../p"'), /without \. or \.\./],
    [withArchive('url: "s3://b", endpoint: "http://key:hunter2@127.0.0.1"'), /without credentials/],
    [withArchive('url: "file:///a", region: x'), /for an s3:/],
    [withArchive('url: "s3://b", every: 1ms'), /100ms or more/],
    [withKeys(""), /recipients or identityFile/],
    [withKeys(`recipients: ["${identity}"]`), /age public key/],
    [withKeys(`identityFile: "${identity}"`), /no such file/],
    [withKeys(`identityFile: "${cutKey}"`), /as age-keygen writes/],
    [withKeys(`identityFile: "${key}", recipients: [${await identityToRecipient(other)}]`), /among the recipients/],
  ].map(([text, problem]) => ({ text, problem })),
)("refuses with $problem, and repeats no secret", async ({ text, problem }) => {
  const message = await mistakeIn(text);
  expect(message).toMatch(problem);
  expect(message).not.toMatch(/hunter2|AGE-SECRET-KEY-1/);
});

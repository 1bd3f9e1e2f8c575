/** The archive's settings: where it is, and its keys. */

import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Effect, Redacted, Result } from "effect";
import { type ArchiveLocation, type ArchiveSettings, isRecipient, recipientOf } from "../archive/index.ts";
import { type ConfigError, mistake, type Origin } from "./origin.ts";
import type { Config } from "./schema.ts";
import { readTextFile } from "./text-file.ts";

type Archive = NonNullable<Config["archive"]>;

const MIN_EVERY_MS = 100;

const isEndpoint = (text: string): boolean => {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return /^https?:$/.test(url?.protocol ?? "") && url?.username === "" && url.password === "" && url.search === "";
};

const locationOf = (
  { url, endpoint, region }: Archive,
  origin: Origin,
): Effect.Effect<ArchiveLocation, ConfigError> => {
  const wrong = (key: string, problem: string): Effect.Effect<never, ConfigError> =>
    Effect.fail(mistake(origin, ["archive", key], problem));
  const [, bucket, path = ""] = /^s3:\/\/([\w.-]+)(?:\/([^?#\p{Cc}]*))?$/u.exec(url) ?? [];
  if (bucket !== undefined) {
    const parts = path.split("/").filter(Boolean);
    if (parts.includes(".") || parts.includes("..")) return wrong("url", "expected a prefix without . or .. in it");
    if (endpoint !== undefined && !isEndpoint(endpoint)) {
      return wrong("endpoint", "expected http://HOST:PORT or https://HOST:PORT, without credentials");
    }
    return Effect.succeed({ kind: "s3", bucket, prefix: parts.map((part) => `${part}/`).join(""), endpoint, region });
  }
  const folder = /^file:\/\/[^?#]*$/.test(url) ? Result.try(() => fileURLToPath(url)) : undefined;
  if (folder === undefined || Result.isFailure(folder)) {
    return wrong("url", "expected s3://BUCKET/PREFIX or file:///ABSOLUTE/PATH");
  }
  if (endpoint !== undefined) return wrong("endpoint", "this is for an s3:// url");
  if (region !== undefined) return wrong("region", "this is for an s3:// url");
  return Effect.succeed({ kind: "folder", path: resolve(folder.success) });
};

/** Without `recipients`, the archive is encrypted to the identities. */
const keysOf = Effect.fnUntraced(function* (
  encrypt: NonNullable<Archive["encrypt"]>,
  origin: Origin,
): Effect.fn.Return<Pick<ArchiveSettings, "recipients" | "identities">, ConfigError> {
  const wrong = (problem: string, ...path: Array<string | number>): ConfigError =>
    mistake(origin, ["archive", "encrypt", ...path], problem);
  const { identityFile, recipients = [] } = encrypt;
  for (const [index, recipient] of recipients.entries()) {
    if (yield* Effect.promise(() => isRecipient(recipient))) continue;
    return yield* wrong("expected an age public key, which begins with age1", "recipients", index);
  }
  if (identityFile === undefined) {
    return recipients.length > 0 ? { recipients, identities: [] } : yield* wrong("expected recipients or identityFile");
  }
  const text = readTextFile(resolve(origin.directory, identityFile));
  if (Result.isFailure(text)) return yield* wrong(`cannot read it: ${text.failure}`, "identityFile");
  const lines = text.success.split("\n").map((line) => line.trim());
  const identities = lines.filter((line) => line !== "" && !line.startsWith("#"));
  const own = (yield* Effect.promise(() => Promise.all(identities.map(recipientOf)))).filter(
    (key) => key !== undefined,
  );
  if (own.length === 0 || own.length < identities.length) {
    return yield* wrong("expected lines that begin with AGE-SECRET-KEY-, as age-keygen writes", "identityFile");
  }
  // The relay would give up local files for objects that it then could not serve.
  if (recipients.length > 0 && !own.some((key) => recipients.includes(key))) {
    return yield* wrong("none of its keys is among the recipients", "identityFile");
  }
  return {
    recipients: recipients.length > 0 ? recipients : own,
    identities: identities.map((key) => Redacted.make(key)),
  };
});

export const archiveSettings = Effect.fnUntraced(function* (
  archive: Archive,
  origin: Origin,
): Effect.fn.Return<ArchiveSettings, ConfigError> {
  const { url, every: everyMs = 10_000, encrypt, retention } = archive;
  if (everyMs < MIN_EVERY_MS) return yield* mistake(origin, ["archive", "every"], `expected ${MIN_EVERY_MS}ms or more`);
  return {
    url: url.replace(/(?<=[^/])\/+$/, ""),
    location: yield* locationOf(archive, origin),
    everyMs,
    ...(encrypt ? yield* keysOf(encrypt, origin) : { recipients: [], identities: [] }),
    retention: { maxAgeMs: retention?.maxAge, maxBytes: retention?.maxSize },
  };
});

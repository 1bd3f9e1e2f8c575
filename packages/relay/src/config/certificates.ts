/** Reads the certificates and keys that a configuration names, and checks that they can be used. */

import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import { Effect, Redacted } from "effect";
import { type ConfigError, type KeyPath, mistake, type Origin } from "./origin.ts";
import type { TlsMaterial } from "./settings.ts";
import { readTextFile } from "./text-file.ts";

const PARSERS = {
  "a certificate": (pem: string): unknown => new X509Certificate(pem),
  "a private key without a passphrase": (pem: string): unknown => createPrivateKey({ key: pem, passphrase: "" }),
  "a public key": createPublicKey,
};

/** `file` is a path, or the PEM text itself, as a variable may give it. */
export const readPem = Effect.fnUntraced(function* (
  kind: keyof typeof PARSERS,
  file: string | undefined,
  path: KeyPath,
  origin: Origin,
): Effect.fn.Return<string | undefined, ConfigError> {
  if (file === undefined) return undefined;
  const pem = file.includes("-----BEGIN")
    ? file
    : yield* Effect.fromResult(readTextFile(resolve(origin.directory, file))).pipe(
        Effect.mapError((problem) => mistake(origin, path, `cannot read the file: ${problem}`)),
      );
  yield* Effect.try({ try: () => PARSERS[kind](pem), catch: () => mistake(origin, path, `expected ${kind}, in PEM`) });
  return pem;
});

export const readTlsMaterial = Effect.fnUntraced(function* (
  files: { readonly ca?: string; readonly cert?: string; readonly key?: string },
  path: KeyPath,
  origin: Origin,
): Effect.fn.Return<TlsMaterial, ConfigError> {
  const ca = yield* readPem("a certificate", files.ca, [...path, "ca"], origin);
  const cert = yield* readPem("a certificate", files.cert, [...path, "cert"], origin);
  const key = yield* readPem("a private key without a passphrase", files.key, [...path, "key"], origin);
  if (cert === undefined && key === undefined) return { ca };
  if (cert === undefined || key === undefined) return yield* mistake(origin, path, "expected cert and key together");
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    return yield* mistake(origin, [...path, "key"], "this is not the key of that certificate");
  }
  return { ca, cert, key: Redacted.make(key) };
});

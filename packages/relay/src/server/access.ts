/** The server's settings in the form that logins use: a certificate that is known to load, and password digests. */

import { randomBytes } from "node:crypto";
import { createSecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import {
  cachingSha2Password,
  hash,
  nativePassword,
  type PasswordHash,
  parsePasswordHash,
} from "@binrelay/protocol/wire";
import { Data, Effect, Redacted } from "effect";
import type { TlsMaterial } from "../net/index.ts";
import { describeFault, makeSelfSigned, secureContextOptions } from "../net/index.ts";
import type { Account, Limits, ServerSettings } from "./options.ts";

/** The server cannot start, or cannot take new settings. */
export class ServeError extends Data.TaggedError("ServeError")<{ readonly message: string }> {}

/** One digest for each method that a name can log in with. */
type Digests = readonly [PasswordHash, ...PasswordHash[]];

export interface Access {
  readonly limits: Limits;
  /** Always with a certificate and key; undefined if TLS is off. */
  readonly tls: TlsMaterial | undefined;
  readonly accounts: ReadonlyMap<string, { readonly account: Account; readonly digests: Digests }>;
  readonly hasForwarding: boolean;
}

export const makeAccess = Effect.fnUntraced(function* (settings: ServerSettings): Effect.fn.Return<Access, ServeError> {
  const tls = settings.tls && (yield* completeTls(settings.tls));
  const accounts = new Map<string, { account: Account; digests: Digests }>();
  for (const account of settings.accounts) {
    const refuse = (why: string): ServeError => new ServeError({ message: `the account "${account.name}" ${why}` });
    const digests = digestsOf(account);
    if (digests === undefined) return yield* refuse("has neither a password nor a valid passwordHash");
    if (account.requireTls && !tls) return yield* refuse("requires TLS, but tls is off");
    if (account.requireClientCertificate && !tls?.ca) {
      return yield* refuse("requires a client certificate; set tls.ca to the authority that signs them");
    }
    accounts.set(account.name, { account, digests });
  }
  return { limits: settings.limits, tls, accounts, hasForwarding: settings.accounts.some(({ forward }) => forward) };
});

/**
 * Digests that no password matches, for a name with no account. They are for the methods of a real account, always
 * the same one for a name and `secret`, so that being asked to switch method does not show whether a name exists.
 */
export function decoyDigests({ accounts }: Access, user: string, secret: string): Digests {
  const like = [...accounts.values()][hash("sha256", secret, user).readUInt32LE() % accounts.size];
  const [first, ...others] = like?.digests ?? digestsOfPassword("");
  const scrambled = ({ method, digest }: PasswordHash): PasswordHash => ({
    method,
    digest: randomBytes(digest.length),
  });
  return [scrambled(first), ...others.map(scrambled)];
}

/** Whether a connection that logged in as `account` would be let in on the same terms under `access`. */
export function isUnchanged(account: Account, access: Access): boolean {
  const terms = (of: Account): unknown[] => [
    digestsOf(of)?.map(({ digest }) => digest),
    of.hosts.toSorted(),
    of.requireTls,
    of.requireClientCertificate,
    of.feed,
    of.admin,
    // Secrets look alike to a comparison until they are unwrapped.
    JSON.stringify(of.forward, function (this: Record<string, unknown>, key: string, value: unknown): unknown {
      const held = this[key];
      return Redacted.isRedacted(held) ? Redacted.value(held) : value;
    }),
  ];
  const current = access.accounts.get(account.name)?.account;
  return current !== undefined && isDeepStrictEqual(terms(account), terms(current));
}

function digestsOf({ password, passwordHash }: Account): Digests | undefined {
  if (password) return digestsOfPassword(Redacted.value(password));
  const parsed = passwordHash && parsePasswordHash(Redacted.value(passwordHash));
  return parsed && [parsed];
}

function digestsOfPassword(password: string): Digests {
  return [
    { method: nativePassword, digest: nativePassword.digest(password) },
    { method: cachingSha2Password, digest: cachingSha2Password.digest(password) },
  ];
}

function completeTls(given: TlsMaterial): Effect.Effect<TlsMaterial, ServeError> {
  if (given.cert === undefined && given.key === undefined) {
    const { cert, key } = makeSelfSigned();
    return completeTls({ ca: given.ca, cert, key: Redacted.make(key) });
  }
  if (!given.cert || !given.key)
    return Effect.fail(new ServeError({ message: "tls needs both cert and key, or neither" }));
  return Effect.try({
    try: () => createSecureContext(secureContextOptions(given)),
    catch: (error) => new ServeError({ message: `cannot use tls.cert with tls.key: ${describeFault(error as Error)}` }),
  }).pipe(Effect.as(given));
}

/** Where to connect or listen, and with what credentials. */

import type { Redacted } from "effect";

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

export type TlsMode = "disabled" | "preferred" | "required" | "verify-ca" | "verify-identity";

/** PEM text, not paths. */
export interface TlsMaterial {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: Redacted.Redacted<string> | undefined;
}

/** What a login asks for on behalf of a client, whose session it will be. */
export interface SessionTerms {
  readonly collation: number | undefined;
  /** Only those that leave the shape of packets as it is. */
  readonly capabilities: number;
}

/** A server, and how to log in to it. */
export interface SourceEndpoint {
  readonly address: Address;
  readonly user: string;
  readonly password: Redacted.Redacted<string>;
  /** `preferred` by default. */
  readonly tls: TlsMaterial & { readonly mode: TlsMode };
  readonly compress: boolean;
  /** The source's RSA key in PEM, for SHA-2 logins without TLS. Without it the source is asked for its key. */
  readonly publicKey?: string | undefined;
}

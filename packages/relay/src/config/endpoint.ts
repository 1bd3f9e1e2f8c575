/** A server that a command's flag names by its URL. */

import { Effect, Redacted, Schema } from "effect";
import { absolute } from "./addresses.ts";
import { ConfigError } from "./origin.ts";
import type { SourceEndpoint } from "./settings.ts";
import { SourceUrl } from "./values.ts";

interface Defaults {
  /** For a URL that has none. */
  readonly password: string | undefined;
  /** Whose TLS settings hold, unless the URL has `?tls=`. */
  readonly like: SourceEndpoint | undefined;
}

export const endpointOf = (
  flag: string,
  text: string,
  { password, like }: Defaults,
): Effect.Effect<SourceEndpoint, ConfigError> =>
  Schema.decodeUnknownEffect(SourceUrl)(text).pipe(
    // The Schema's own error would quote the password.
    Effect.mapError(
      () => new ConfigError({ message: `${flag}: expected mysql://USER:PASSWORD@HOST:PORT, with no database` }),
    ),
    Effect.map((url) => ({
      address: absolute(url.address, process.cwd()),
      user: url.user,
      password: Redacted.make(url.password ?? password ?? ""),
      tls: { ...like?.tls, mode: url.tls ?? like?.tls.mode ?? "preferred" },
      compress: false,
    })),
  );

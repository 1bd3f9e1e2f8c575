/** Where an account's queries are forwarded. */

import { Effect, Redacted } from "effect";
import { formatAddress } from "../net/index.ts";
import type { Forward } from "../server/index.ts";
import { absolute } from "./addresses.ts";
import { type ConfigError, type KeyPath, mistake, type Origin } from "./origin.ts";
import type { Config } from "./schema.ts";
import type { SourceEndpoint } from "./settings.ts";

type User = NonNullable<Config["users"]>[number];

export const FEED_NEEDS_REPLICA =
  "a feed's account may not forward to the source, which has all that the feed hides; " +
  "give it forward.url, naming a replica of the feed";

export const forwardOf = (
  { forward, feed }: User,
  sources: ReadonlyArray<SourceEndpoint>,
  path: KeyPath,
  origin: Origin,
): Effect.Effect<Forward | undefined, ConfigError> => {
  if (forward === undefined) return Effect.undefined;
  const wrong = (problem: string): Effect.Effect<never, ConfigError> => Effect.fail(mistake(origin, path, problem));
  const { user, url } = forward;
  const password = Redacted.make(url?.password ?? forward.password ?? "");
  if (user !== undefined && url === undefined) {
    return feed === undefined ? Effect.succeed({ to: "source", login: { user, password } }) : wrong(FEED_NEEDS_REPLICA);
  }
  if (user !== undefined || url === undefined) return wrong("expected either user or url");
  const address = absolute(url.address, origin.directory);
  const isSource = sources.some((source) => formatAddress(source.address) === formatAddress(address));
  if (feed !== undefined && isSource) return wrong(FEED_NEEDS_REPLICA);
  const like = sources[0]?.tls;
  const tls = { ...like, mode: url.tls ?? like?.mode ?? "preferred" };
  return Effect.succeed({ to: "server", endpoint: { address, user: url.user, password, tls, compress: false } });
};

/** From a draft to settings: checks it, fills in defaults, reads certificates and loads plugins. */

import { resolve } from "node:path";
import { Effect, Redacted } from "effect";
import type { Retention } from "../log/index.ts";
import { absolute, isLocal } from "./addresses.ts";
import { archiveSettings } from "./archive.ts";
import { readPem, readTlsMaterial } from "./certificates.ts";
import { decodeAt } from "./decode.ts";
import type { Draft } from "./document.ts";
import { type ConfigError, mistake, type Origin } from "./origin.ts";
import { loadChain } from "./plugins.ts";
import { Config } from "./schema.ts";
import { serverSettings } from "./server.ts";
import type { FeedSettings, HttpSettings, RelaySettings, SourceEndpoint, SourceSettings } from "./settings.ts";
import { streamSettings } from "./streams.ts";

/** A feed's name is a folder's, and the stem of file names that replicas keep. */
const FEED_NAME = /^[A-Za-z0-9][\w-]{0,63}$/;

const retentionOf = (retention: Config["retention"]): Retention => ({
  maxAgeMs: retention?.maxAge,
  maxBytes: retention?.maxSize,
});

const sourceSettings = Effect.fnUntraced(function* (
  source: NonNullable<Config["source"]>,
  origin: Origin,
): Effect.fn.Return<SourceSettings, ConfigError> {
  const material = yield* readTlsMaterial(source.tls ?? {}, ["source", "tls"], origin);
  const publicKey = yield* readPem("a public key", source.publicKey, ["source", "publicKey"], origin);
  const chain = yield* loadChain("source", source.plugins ?? [], ["source", "plugins"], origin);
  const heartbeatMs = source.heartbeat ?? Math.min(1000, Math.ceil((source.timeout ?? 10_000) / 3));
  const timeoutMs = source.timeout ?? Math.max(10_000, 3 * heartbeatMs);
  if (timeoutMs <= heartbeatMs) {
    return yield* mistake(origin, ["source", "timeout"], "expected longer than source.heartbeat");
  }
  const endpoints = source.urls.map(
    (url): SourceEndpoint => ({
      address: absolute(url.address, origin.directory),
      user: url.user,
      password: Redacted.make(url.password ?? source.password ?? ""),
      tls: { ...material, mode: url.tls ?? source.tls?.mode ?? (material.ca ? "verify-ca" : "preferred") },
      compress: source.compress ?? false,
      publicKey,
    }),
  );
  return {
    endpoints,
    from: source.from ?? "oldest",
    allowReadOnly: source.allowReadOnly,
    ...chain,
    heartbeatMs,
    timeoutMs,
    pluginTimeoutMs: source.pluginTimeout ?? 30_000,
  };
});

const feedSettings = Effect.fnUntraced(function* (
  config: Config,
  origin: Origin,
): Effect.fn.Return<ReadonlyArray<FeedSettings>, ConfigError> {
  const feeds: Array<FeedSettings> = [];
  for (const [name, feed] of Object.entries(config.feeds ?? {})) {
    const path = ["feeds", name];
    if (!FEED_NAME.test(name)) {
      return yield* mistake(origin, path, "expected a name of up to 64 ASCII letters and digits, with _ or - inside");
    }
    if (feeds.some((other) => other.name.toLowerCase() === name.toLowerCase())) {
      return yield* mistake(origin, path, "another feed's name differs only in case, and they could share a folder");
    }
    feeds.push({
      name,
      ...(yield* loadChain("feed", feed.plugins, [...path, "plugins"], origin)),
      from: feed.from,
      timeoutMs: feed.timeout ?? 30_000,
      retention: retentionOf(feed.retention ?? config.retention),
    });
  }
  return feeds;
});

const httpSettings = ({ http }: Config, origin: Origin): Effect.Effect<HttpSettings | undefined, ConfigError> => {
  if (http === undefined) return Effect.undefined;
  const { listen, token } = "listen" in http ? http : { listen: http, token: undefined };
  if (token === undefined && !isLocal(listen)) {
    return Effect.fail(mistake(origin, ["http"], "an address other than loopback needs http.token or --http-token"));
  }
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    return Effect.fail(mistake(origin, ["http", "token"], "expected ASCII without spaces, as a header can carry"));
  }
  return Effect.succeed({
    address: absolute(listen, origin.directory),
    token: token === undefined ? undefined : Redacted.make(token),
  });
};

export const resolveSettings = Effect.fnUntraced(function* ({
  value,
  origin,
}: Draft): Effect.fn.Return<RelaySettings, ConfigError> {
  const config = yield* decodeAt(Config, value, [], origin);
  if (config.source === undefined && config.archive === undefined) {
    return yield* mistake(origin, ["source"], "this key is required");
  }
  const source = yield* sourceSettings(config.source ?? { urls: [] }, origin);
  return {
    dataDir: resolve(origin.directory, config.dataDir ?? "data"),
    durability: config.durability ?? "fsync",
    retention: retentionOf(config.retention),
    serverId: config.serverId,
    serverUuid: config.serverUuid?.toLowerCase(),
    source,
    archive: config.archive && (yield* archiveSettings(config.archive, origin)),
    feeds: yield* feedSettings(config, origin),
    server: yield* serverSettings(config, source.endpoints, origin),
    streams: yield* streamSettings(config, origin),
    threads: { maxThreads: config.limits?.maxThreads ?? 8, memoryBytes: config.limits?.threadMemory ?? 2 ** 30 },
    http: yield* httpSettings(config, origin),
    logging: { format: config.log?.format ?? "text", level: config.log?.level ?? "info" },
  };
});

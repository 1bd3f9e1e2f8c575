/** The `streams` of a configuration, as each stream's settings. */

import { Effect } from "effect";
import type { StreamSettings } from "../stream/index.ts";
import { type ConfigError, mistake, type Origin } from "./origin.ts";
import { loadSink } from "./plugins.ts";
import type { Config } from "./schema.ts";
import { suggest } from "./suggest.ts";

/** A stream's name is a folder's, and part of a Kafka topic's. */
const STREAM_NAME = /^[A-Za-z0-9][\w-]{0,63}$/;

export const streamSettings = Effect.fnUntraced(function* (
  config: Config,
  origin: Origin,
): Effect.fn.Return<ReadonlyArray<StreamSettings>, ConfigError> {
  const feeds = Object.keys(config.feeds ?? {});
  const streams: Array<StreamSettings> = [];
  for (const [name, stream] of Object.entries(config.streams ?? {})) {
    const path = ["streams", name];
    const { feed } = stream;
    const snapshot = stream.snapshot === "initial";
    if (!STREAM_NAME.test(name)) {
      return yield* mistake(origin, path, "expected a name of up to 64 ASCII letters and digits, with _ or - inside");
    }
    if (streams.some((other) => other.name.toLowerCase() === name.toLowerCase())) {
      return yield* mistake(origin, path, "another stream's name differs only in case, and they could share a folder");
    }
    if (feed !== undefined && !feeds.includes(feed)) {
      const hint = feeds.length > 0 ? `; ${suggest(feed, feeds)}` : "";
      return yield* mistake(origin, [...path, "feed"], `there is no feed "${feed}"${hint}`);
    }
    if (snapshot && stream.from !== undefined) {
      return yield* mistake(
        origin,
        [...path, "from"],
        "a stream with a snapshot starts where that ends; leave this out",
      );
    }
    streams.push({
      name,
      feed,
      from: stream.from ?? "oldest",
      snapshot,
      format: {
        decimals: stream.decimals ?? "precise",
        unsignedBigint: stream.unsignedBigint ?? "long",
        tombstones: stream.tombstones ?? true,
        truncates: stream.truncates ?? true,
        booleans: stream.booleans ?? [],
        omit: stream.omit ?? [],
      },
      ...(yield* loadSink(stream.to, [...path, "to"], origin)),
      directory: origin.directory,
      timeoutMs: stream.timeout ?? 120_000,
    });
  }
  return streams;
});

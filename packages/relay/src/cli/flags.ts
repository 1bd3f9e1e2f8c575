/** The flags that several commands share. */

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { Effect, Option } from "effect";
import { Flag } from "effect/cli";
import type { ArchiveSettings } from "../archive/index.ts";
import { archiveOf, ConfigError, commandSettings, dataDirOf, type Flags, type RelaySettings } from "../config/index.ts";

export const DEFAULT_CONFIG = "binrelay.yaml";

export const optional = (name: string, value: string, description: string): Flag.Flag<string | undefined> =>
  Flag.String(name).pipe(
    Flag.withMetavar(value),
    Flag.withDescription(description),
    Flag.optional,
    Flag.map(Option.getOrUndefined),
  );

export const repeated = (name: string, value: string, description: string): Flag.Flag<ReadonlyArray<string>> =>
  Flag.String(name).pipe(Flag.withMetavar(value), Flag.withDescription(description), Flag.atLeast(0));

export const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false));

export const json = toggle("json", "Print JSON");

/** How to find a relay's data directory. */
export const locationFlags = {
  config: optional("config", "FILE", `The configuration file. Default: ./${DEFAULT_CONFIG}`).pipe(Flag.withAlias("c")),
  dataDir: optional("data-dir", "DIR", "The data directory. Default: the configuration's, or ./data"),
};

/** The same, or its archive. */
export const historyFlags = {
  ...locationFlags,
  archive: optional("archive", "URL", "Read this archive, and without --data-dir no local files"),
};

export const settingsFlags = {
  ...locationFlags,
  source: repeated("source", "URL", "mysql://USER:PASSWORD@HOST:PORT. Repeat for the candidates after a failover"),
  allowReadOnly: toggle("allow-read-only", "Follow a read-only server, such as a replica, when none is writable"),
  archive: optional("archive", "URL", "Also keep the mirror at s3://BUCKET/PREFIX or file:///PATH"),
  listen: repeated("listen", "ADDRESS", "Where replicas connect: HOST:PORT or a socket. Default: 127.0.0.1:3307"),
  semisync: toggle("semisync", "Acknowledge each commit to the source once it is on disk"),
  forward: toggle("forward", "Run clients' queries on the source, under its login; dumps stay with the relay"),
  include: repeated("include", "DB[.TABLE]", "Serve only these; * matches anything"),
  exclude: repeated("exclude", "DB[.TABLE]", "Do not serve these; wins over --include"),
  rewriteDb: repeated("rewrite-db", "FROM:TO", "Rename a database, after filtering"),
  http: optional("http", "ADDRESS", "Serve the dashboard, health checks and metrics here"),
  httpToken: optional("http-token", "TOKEN", "What HTTP clients must present. Required off loopback"),
};

export const settingsOf = (
  flags: Flags & { readonly config: string | undefined },
): Effect.Effect<RelaySettings, ConfigError> =>
  Effect.suspend(() => {
    if (flags.config !== undefined || flags.source?.length) return commandSettings(flags.config, flags);
    if (existsSync(DEFAULT_CONFIG)) return commandSettings(DEFAULT_CONFIG, flags);
    if (flags.archive !== undefined) return commandSettings(undefined, flags);
    const message = `give --source URL or --config FILE, or write ./${DEFAULT_CONFIG} with "binrelay init"`;
    return Effect.fail(new ConfigError({ message }));
  });

export const locateDataDir = (flags: {
  readonly config: string | undefined;
  readonly dataDir: string | undefined;
}): Effect.Effect<string, ConfigError> => {
  const file = flags.config ?? (existsSync(DEFAULT_CONFIG) ? DEFAULT_CONFIG : undefined);
  if (flags.dataDir === undefined && file !== undefined) return dataDirOf(file);
  return Effect.succeed(resolve(flags.dataDir ?? "data"));
};

export interface HistoryFlags {
  readonly config: string | undefined;
  readonly dataDir: string | undefined;
  readonly archive?: string | undefined;
}

/** `--data-dir` by itself means that directory alone, and `--archive` without it the archive alone. */
export const locateHistory = Effect.fnUntraced(function* (
  flags: HistoryFlags,
): Effect.fn.Return<{ dataDir: string | undefined; archive: ArchiveSettings | undefined }, ConfigError> {
  const usesDefault = flags.dataDir === undefined && existsSync(DEFAULT_CONFIG);
  const archive = yield* archiveOf(flags.config ?? (usesDefault ? DEFAULT_CONFIG : undefined), flags.archive);
  const isArchiveAlone = flags.archive !== undefined && flags.dataDir === undefined;
  return { archive, dataDir: isArchiveAlone ? undefined : yield* locateDataDir(flags) };
});

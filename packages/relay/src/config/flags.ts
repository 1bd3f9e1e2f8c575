/** The command line's flags, as shorthand for a configuration or as changes to one. */

import { resolve } from "node:path";
import { Effect, Predicate } from "effect";
import type { Draft } from "./document.ts";
import { ConfigError, type KeyPath } from "./origin.ts";
import { DEFAULT_FEED } from "./server.ts";

export interface Flags {
  readonly source?: ReadonlyArray<string>;
  readonly archive?: string | undefined;
  readonly listen?: ReadonlyArray<string>;
  readonly dataDir?: string | undefined;
  readonly semisync?: boolean;
  readonly forward?: boolean;
  readonly allowReadOnly?: boolean;
  readonly include?: ReadonlyArray<string>;
  readonly exclude?: ReadonlyArray<string>;
  readonly rewriteDb?: ReadonlyArray<string>;
  readonly http?: string | undefined;
  readonly httpToken?: string | undefined;
  readonly logFormat?: string | undefined;
  readonly logLevel?: string | undefined;
}

const child = (parent: unknown, key: PropertyKey): unknown => (Predicate.isObject(parent) ? parent[key] : undefined);

const withValue = (parent: unknown, [key, ...rest]: KeyPath, value: unknown): unknown =>
  key === undefined
    ? value
    : { ...(Predicate.isObject(parent) ? parent : {}), [key]: withValue(child(parent, key), rest, value) };

/** Sets a key, and has mistakes under it name the flag. */
const override = (draft: Draft, flag: string, path: KeyPath, value: unknown): Draft => {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return draft;
  const covers = (other: KeyPath): boolean => path.every((key, index) => other[index] === key);
  return {
    value: withValue(draft.value, path, value),
    origin: {
      ...draft.origin,
      locate: (other) => (covers(other) ? flag : draft.origin.locate(other)),
    },
  };
};

/** Paths in flags are relative to the working directory, even beside a configuration file. */
const fromHere = (address: string): string => (/^[^:]*\//.test(address) ? resolve(address) : address);

const feedOf = ({ include = [], exclude = [], rewriteDb = [] }: Flags): Effect.Effect<unknown, ConfigError> => {
  const renames = rewriteDb.map((rename) => rename.split(":"));
  if (renames.some((names) => names.length !== 2 || names.includes(""))) {
    return Effect.fail(new ConfigError({ message: "--rewrite-db: expected FROM:TO, such as shop:shop_copy" }));
  }
  if (new Set(renames.map(([from]) => from)).size < renames.length) {
    return Effect.fail(new ConfigError({ message: "--rewrite-db: one database is renamed twice" }));
  }
  const filter = { ...(include.length > 0 && { include }), ...(exclude.length > 0 && { exclude }) };
  const plugins = [
    ...(include.length + exclude.length > 0 ? [{ filter }] : []),
    ...(renames.length > 0 ? [{ rewrite: { databases: Object.fromEntries(renames) } }] : []),
  ];
  return Effect.succeed(plugins.length > 0 ? { plugins } : undefined);
};

/** Names the flag behind a key of the configuration that the flags stand for. */
const flagFor = (path: KeyPath): string => {
  if (path[0] !== "feeds") return `--${String(path[0] ?? "source")}`;
  return path.includes("rewrite") ? "--rewrite-db" : path.includes("exclude") ? "--exclude" : "--include";
};

export const applyFlags = Effect.fnUntraced(function* (
  flags: Flags,
  file: Draft | undefined,
): Effect.fn.Return<Draft, ConfigError> {
  const feed = yield* feedOf(flags);
  if (file && (feed || flags.semisync)) {
    const flagNames = "--semisync, --include, --exclude and --rewrite-db";
    return yield* new ConfigError({ message: `${flagNames} do not go with a configuration file; list plugins in it` });
  }
  let draft = file ?? {
    value: {
      ...((flags.archive === undefined || flags.source?.length || flags.semisync) && {
        source: { plugins: flags.semisync ? ["semisync"] : [] },
      }),
      feeds: feed ? { [DEFAULT_FEED]: feed } : {},
    },
    origin: { directory: process.cwd(), locate: flagFor, spelling: () => undefined },
  };
  const http = child(draft.value, "http");
  if (http !== undefined && !Predicate.isObject(http) && flags.httpToken !== undefined) {
    draft = { ...draft, value: withValue(draft.value, ["http"], { listen: http }) };
  }
  if (http === undefined && flags.http === undefined && flags.httpToken !== undefined) {
    return yield* new ConfigError({ message: "--http-token needs --http" });
  }
  draft = override(draft, "--source", ["source", "urls"], flags.source);
  draft = override(draft, "--allow-read-only", ["source", "allowReadOnly"], flags.allowReadOnly || undefined);
  draft = override(draft, "--forward", ["forward"], flags.forward || undefined);
  draft = override(draft, "--archive", ["archive", "url"], flags.archive);
  draft = override(draft, "--listen", ["listen"], flags.listen?.map(fromHere));
  draft = override(draft, "--data-dir", ["dataDir"], flags.dataDir && resolve(flags.dataDir));
  draft = override(draft, "--http", ["http", "listen"], flags.http && fromHere(flags.http));
  draft = override(draft, "--http-token", ["http", "token"], flags.httpToken);
  draft = override(draft, "--log-format", ["log", "format"], flags.logFormat);
  return override(draft, "--log-level", ["log", "level"], flags.logLevel);
});

/** Turns a chain's entries into plugins with checked options: built in, from a file or package, or given as objects. */

import { createHash } from "node:crypto";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { builtIns, type Plugin } from "@binrelay/plugins";
import type { ChainLink } from "@binrelay/plugins/order";
import { Effect, Predicate, Schema } from "effect";
import { type InstallationError, loadOnDemand } from "../installation/index.ts";
import {
  type ConfiguredFeedPlugin,
  type ConfiguredSinkPlugin,
  type ConfiguredSourcePlugin,
  configure,
  moduleUrl,
  type PortablePlugin,
  portable,
} from "../plugins/index.ts";
import { asWritten, decodeAt } from "./decode.ts";
import { type ConfigError, fileProblem, type KeyPath, mistake, type Origin } from "./origin.ts";
import { suggest } from "./suggest.ts";

type Entry = string | Readonly<Record<string, unknown>>;

interface Configured {
  readonly feed: ConfiguredFeedPlugin;
  readonly source: ConfiguredSourcePlugin;
}

interface Found {
  readonly plugin: Plugin;
  /** A digest of the file that it came from, if any. */
  readonly code?: string;
  /** Undefined for one that was given as an object. */
  readonly origin?: Omit<PortablePlugin, "options">;
}

const HOMES = { feed: "feeds.NAME.plugins", source: "source.plugins", sink: "streams.NAME.to" };

const isPlugin = (value: unknown): value is Plugin =>
  Predicate.isObject(value) &&
  (value.kind === "feed" || value.kind === "source" || value.kind === "sink") &&
  Predicate.isString(value.name) &&
  Schema.isSchema(value.options) &&
  Predicate.isFunction(value.make);

const digest = (data: string): string => createHash("sha256").update(data).digest("hex");

/** JSON in which the order of keys makes no difference. */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, item: unknown) => {
    if (Predicate.isBigInt(item) || Predicate.isFunction(item) || item instanceof RegExp) return String(item);
    return Predicate.isObject(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item;
  });

const locateModule = async (name: string, directory: string): Promise<URL> => {
  if (/^(\.|\/)|^[^@].*\.[cm]?[jt]s$/.test(name)) return pathToFileURL(resolve(directory, name));
  // Node 20 can only resolve an ES package from the importing file, and a package lies beside the configuration.
  const resolver = await import("import-meta-resolve");
  return new URL(resolver.resolve(name, pathToFileURL(join(directory, "/")).href));
};

const findPlugin = Effect.fnUntraced(function* (
  name: string,
  path: KeyPath,
  origin: Origin,
): Effect.fn.Return<Found, ConfigError> {
  const builtIn = builtIns.get(name);
  if (builtIn) {
    const plugin = yield* Effect.mapError(loadOnDemand(`the plugin ${name}`, builtIn), ({ message }) =>
      mistake(origin, path, message),
    );
    return { plugin, origin: { name, module: undefined } };
  }
  const names = [...builtIns.keys()];
  const url = yield* Effect.tryPromise({
    try: () => locateModule(name, origin.directory),
    catch: () => mistake(origin, path, `"${name}" is no built-in plugin or installed package; ${suggest(name, names)}`),
  });
  const { href, digest: code } = yield* Effect.tryPromise({
    try: () => moduleUrl(url),
    catch: (error) => mistake(origin, path, `cannot read the plugin ${name}: ${fileProblem(error)}`),
  });
  const module = yield* Effect.tryPromise({
    try: (): Promise<{ readonly default?: unknown }> => import(href),
    catch: (error) => mistake(origin, path, `cannot load the plugin ${name}: ${String(error).split("\n")[0]}`),
  });
  if (isPlugin(module.default)) return { plugin: module.default, code, origin: { name, module: href } };
  return yield* mistake(
    origin,
    path,
    `expected the default export of ${name} to be a feedPlugin or a sourcePlugin or a sinkPlugin`,
  );
});

const readEntry = Effect.fnUntraced(function* (
  entry: Entry,
  path: KeyPath,
  origin: Origin,
): Effect.fn.Return<Found & { readonly options: unknown; readonly key: string }, ConfigError> {
  if (Predicate.isString(entry)) return { ...(yield* findPlugin(entry, path, origin)), options: {}, key: entry };
  if (isPlugin(entry)) return { plugin: entry, options: {}, key: "options" };
  if (isPlugin(entry.plugin)) return { plugin: entry.plugin, options: entry.options ?? {}, key: "options" };
  const [key, ...others] = Object.keys(entry);
  if (key === undefined || others.length > 0) {
    return yield* mistake(origin, path, "expected one plugin's name, with its options indented under it");
  }
  return { ...(yield* findPlugin(key, path, origin)), options: entry[key] ?? {}, key };
});

const loadOrderCheck = loadOnDemand("the check of a chain's order", () => import("@binrelay/plugins/order"));

/** The check needs the code of `mask`, and only a chain with two rewrites before that can fail it. */
const findMisplaced = (links: ReadonlyArray<ChainLink>): Effect.Effect<string | undefined, InstallationError> =>
  links.length < 3 ? Effect.succeed(undefined) : Effect.map(loadOrderCheck, ({ checkOrder }) => checkOrder(links));

export const loadChain = Effect.fnUntraced(function* <Kind extends keyof Configured>(
  kind: Kind,
  entries: ReadonlyArray<Entry>,
  base: KeyPath,
  origin: Origin,
): Effect.fn.Return<{ plugins: ReadonlyArray<Configured[Kind]>; fingerprint: string }, ConfigError> {
  const plugins: Array<Configured[Kind]> = [];
  const links: Array<ChainLink> = [];
  const identities: Array<unknown> = [];
  for (const [index, entry] of entries.entries()) {
    const path = [...base, index];
    const { plugin, code, options, key, origin: found } = yield* readEntry(entry, path, origin);
    if (plugin.kind === "sink" || plugin.kind !== kind) {
      const home = HOMES[plugin.kind];
      return yield* mistake(origin, path, `${plugin.name} is a ${plugin.kind} plugin; it belongs under ${home}`);
    }
    const checked = yield* decodeAt(plugin.options, options, [...path, key], origin);
    links.push({ plugin, options: checked });
    const misplaced = yield* Effect.mapError(findMisplaced(links), ({ message }) => mistake(origin, path, message));
    if (misplaced) return yield* mistake(origin, path, misplaced);
    const written = asWritten(plugin.options, options, [...path, key], origin);
    const configured =
      plugin.kind === "feed"
        ? {
            ...configure(plugin, checked),
            fingerprint: digest(canonical([written])),
            portable: found && portable({ ...found, options: written }),
          }
        : configure(plugin, checked);
    plugins.push(configured as Configured[Kind]);
    identities.push([plugin.name, code, written]);
  }
  return { plugins, fingerprint: digest(canonical(identities)) };
});

export const loadSink = Effect.fnUntraced(function* (
  entry: Entry,
  path: KeyPath,
  origin: Origin,
): Effect.fn.Return<{ sink: ConfiguredSinkPlugin; fingerprint: string }, ConfigError> {
  const { plugin, code, options, key, origin: found } = yield* readEntry(entry, path, origin);
  if (plugin.kind !== "sink") {
    const home = HOMES[plugin.kind];
    return yield* mistake(origin, path, `${plugin.name} is a ${plugin.kind} plugin; it belongs under ${home}`);
  }
  const checked = yield* decodeAt(plugin.options, options, [...path, key], origin);
  const written = asWritten(plugin.options, options, [...path, key], origin);
  return {
    sink: { ...configure(plugin, checked), portable: found && portable({ ...found, options: written }) },
    fingerprint: digest(canonical([plugin.name, code, written])),
  };
});

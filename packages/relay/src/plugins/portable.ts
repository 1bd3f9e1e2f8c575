/** Finds a plugin by its name or file, and describes it so that a worker thread can find the same one. */

import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { builtIns, type Plugin } from "@binrelay/plugins";
import { PluginError } from "@binrelay/plugins/api";
import { Effect, Schema } from "effect";

/** Plain data. A plugin that an embedding program gives as an object has none. */
export interface PortablePlugin {
  readonly name: string;
  /** As `moduleUrl` gives it; undefined for a built-in plugin. */
  readonly module: string | undefined;
  /** As written in the configuration. */
  readonly options: unknown;
}

/** Node keeps a module for ever by its URL. The digest in it lets a reload pick up an edited file. */
export const moduleUrl = async (file: URL): Promise<{ readonly href: string; readonly digest: string }> => {
  const digest = createHash("sha256")
    .update(await readFile(file))
    .digest("hex");
  return { href: new URL(`?${digest.slice(0, 16)}`, file).href, digest };
};

/** Undefined if the options cannot pass to another thread, as when they hold a function. */
export const portable = (plugin: PortablePlugin): PortablePlugin | undefined => {
  try {
    return isDeepStrictEqual(structuredClone(plugin.options), plugin.options) ? plugin : undefined;
  } catch {
    return undefined;
  }
};

const find = async ({ name, module }: PortablePlugin): Promise<Plugin> => {
  if (module === undefined) return builtIns.get(name)?.() as Promise<Plugin>;
  const known = loaded.get(module);
  if (known !== undefined) return known;
  // Checked first, or Node would keep the edited code under this URL, and give it even after the file was put back.
  if ((await moduleUrl(new URL(module))).href !== module) {
    throw new Error("its file has changed since the configuration was read; reload the relay");
  }
  const found: Plugin = (await import(module)).default;
  loaded.set(module, found);
  return found;
};

/** By URL, so that a thread no longer needs their files. Like Node's own cache of modules, it is per thread. */
const loaded = new Map<string, Plugin>();

/** The plugin, with its options decoded again. */
export const revivePlugin = (
  described: PortablePlugin,
): Effect.Effect<{ readonly plugin: Plugin; readonly options: unknown }, PluginError> =>
  Effect.gen(function* () {
    const fault = (why: string): PluginError => new PluginError({ message: `plugin ${described.name}: ${why}` });
    const plugin = yield* Effect.tryPromise({
      try: () => find(described),
      catch: (error) => fault(String(error).split("\n")[0] as string),
    });
    // The Schema's own error would quote the options, which may hold a key.
    const options = yield* Effect.mapError(Schema.decodeUnknownEffect(plugin.options)(described.options), () =>
      fault("its options were refused in its thread"),
    );
    return { plugin, options };
  });

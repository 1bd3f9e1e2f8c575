/** Builds the root package. */

import { readFileSync, writeFileSync } from "node:fs";
import { defineConfig, type UserConfig } from "tsdown";

/** Node takes longer to find and load their hundreds of modules than the relay takes to start, so they are bundled. */
const BUNDLED = ["effect", "@effect/platform-node", "@effect/platform-node-shared", "yaml"];

const here = (path: string): URL => new URL(path, import.meta.url);

const writeLicences = (): void => {
  const texts = BUNDLED.map((name) => `${name}\n\n${readFileSync(here(`node_modules/${name}/LICENSE`), "utf8")}`);
  writeFileSync(here("dist/LICENSES.txt"), texts.join("\n\n"));
};

const COMMON = {
  target: "node20.19",
  fixedExtension: false,
  // Less to parse at each start. Names stay, for stack traces and profiles.
  minify: { compress: true, mangle: false, codegen: { removeWhitespace: false } },
  // Stable names, so that a rebuild overwrites them, and none that could take an entry point's.
  outputOptions: { chunkFileNames: "shared-[name].js", comments: { jsdoc: false } },
  deps: {
    // The declarations still import their types from `effect`, so that they are the types of the user's own copy.
    alwaysBundle: (id, importer) =>
      id.startsWith("@binrelay/") ||
      (!importer?.endsWith(".d.ts") && BUNDLED.some((name) => id === name || id.startsWith(`${name}/`))),
    onlyBundle: BUNDLED,
  },
} satisfies UserConfig;

/**
 * Plugins are offered all of `Effect` and `Schema`, which is three times what the relay uses. They get a copy of their
 * own, so that the relay starts without it.
 */
const separateEffectForPlugins = {
  name: "separate-effect-for-plugins",
  resolveId: {
    order: "pre",
    filter: { id: /whole\/effect\.ts$/ },
    handler: (_: string, importer: string | undefined) =>
      importer?.endsWith("plugin.ts") ? { id: "./whole-effect.js", external: true } : null,
  },
} as const;

/**
 * A `Redacted` value can be read only by the copy of that module that made it. Plugins read theirs with the installed
 * `effect`, so their `Schema` must make them with it too.
 */
const installedRedacted = {
  name: "installed-redacted",
  resolveId: {
    order: "pre",
    filter: { id: /^\..*\/Redacted\.js$/ },
    handler: () => ({ id: "effect/Redacted", external: true }),
  },
} as const;

export default defineConfig([
  {
    ...COMMON,
    entry: ["src/*.ts"],
    // Without `eager`, the compiler takes the linked workspace packages for libraries and declares nothing of theirs.
    dts: { eager: true },
    plugins: [separateEffectForPlugins],
    onSuccess: writeLicences,
  },
  { ...COMMON, entry: { "whole-effect": "src/whole/effect.ts" }, dts: false, plugins: [installedRedacted] },
]);

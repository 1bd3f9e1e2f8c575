import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { feedPlugin } from "@binrelay/plugins/api";
import { Effect, Schema } from "effect";
import { expect, test } from "vitest";
import { settingsFrom } from "./index.ts";
import { configFile, load, loadSettings, mistakeIn, SOURCE } from "./testing/files.ts";

/** Its `make` gives back the options that it was given. */
const pluginModule = (name) => `
import { Effect, Schema } from ${JSON.stringify(createRequire(import.meta.url).resolve("effect"))};
const options = Schema.Struct({ key: Schema.String, depth: Schema.optionalKey(Schema.Number) });
export default { kind: "feed", name: "${name}", options, make: Effect.succeed };`;

const withPlugin = (entry) => `${SOURCE}feeds:\n  a:\n    plugins:\n      - ${entry}\n`;
const firstPlugin = (settings) => settings.feeds[0].plugins[0];

test("a plugin loads from a path, and its Schema decides what is text and what is a number", async () => {
  const settings = await load(withPlugin('./p/audit.mjs: { key: 007, depth: "3" }'), {
    "p/audit.mjs": pluginModule("audit"),
  });
  expect(await Effect.runPromise(firstPlugin(settings).make({}))).toEqual({ key: "007", depth: 3 });
});

test("a plugin loads from an ES package beside the configuration", async () => {
  const settings = await load(withPlugin('"@acme/audit": { key: k }'), {
    "node_modules/@acme/audit/package.json": '{ "type": "module", "exports": { "import": "./main.js" } }',
    "node_modules/@acme/audit/main.js": pluginModule("packaged"),
  });
  expect(firstPlugin(settings).name).toBe("packaged");
});

test("an edited plugin file is loaded afresh, and changes the fingerprint", async () => {
  const file = configFile(withPlugin("./p.mjs: { key: k }"), { "p.mjs": pluginModule("first") });
  const before = await Effect.runPromise(loadSettings(file));
  writeFileSync(join(dirname(file), "p.mjs"), pluginModule("second"));
  const after = await Effect.runPromise(loadSettings(file));
  expect(firstPlugin(after).name).toBe("second");
  expect(after.feeds[0].fingerprint).not.toBe(before.feeds[0].fingerprint);
});

test("the fingerprint follows the options, not their order", async () => {
  const of = async (options) => (await load(withPlugin(`filter: ${options}`))).feeds[0].fingerprint;
  expect(await of("{ include: [a], exclude: [b] }")).toBe(await of("{ exclude: [b], include: [a] }"));
  expect(await of("{ include: [007] }")).not.toBe(await of("{ include: [7] }"));
});

test("an embedding program gives plugins as objects", async () => {
  const plugin = feedPlugin({ name: "mine", options: Schema.Struct({ n: Schema.Number }), make: Effect.succeed });
  const feeds = { a: { plugins: [{ plugin, options: { n: 1 } }] } };
  const settings = await Effect.runPromise(settingsFrom({ source: { urls: ["mysql://a@b"] }, feeds }));
  expect(await Effect.runPromise(firstPlugin(settings).make({}))).toEqual({ n: 1 });
});

test.each([
  ["fliter: {}", '6: feeds.a.plugins[0]: "fliter" is no built-in plugin or installed package; did you mean "filter"?'],
  ["semisync: {}", "6: feeds.a.plugins[0]: semisync is a source plugin; it belongs under source.plugins"],
  ["filter:\n          includ: [a]", '7: feeds.a.plugins[0].filter.includ: unknown key; did you mean "include"?'],
  ["filter:\n        include: [a]", "expected one plugin's name, with its options indented under it"],
  [
    "rewrite: { databases: { a: b } }\n      - rewrite: { databases: { b: c } }\n      - mask: { columns: [{ table: b.t, column: 1, with: null }] }",
    "8: feeds.a.plugins[2]: mask would never see b.t",
  ],
  ["./gone.js", "cannot read the plugin ./gone.js: no such file"],
  ["./throws.mjs", "cannot load the plugin ./throws.mjs: Error: broken"],
  ["./empty.mjs", "expected the default export of ./empty.mjs to be"],
])("%j", async (entry, expected) => {
  const files = { "throws.mjs": 'throw new Error("broken")', "empty.mjs": "export {}" };
  expect(await mistakeIn(withPlugin(entry), files)).toContain(expected);
});

test("a feed plugin among the source's is told where it belongs", async () => {
  expect(await mistakeIn(`${SOURCE}  plugins: [filter]`)).toContain("it belongs under feeds.NAME.plugins");
});

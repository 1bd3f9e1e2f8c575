/** The built files as they are installed: beside the user's own `effect`, and upgraded under a running relay. */

import { appendFileSync, cpSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT, freePort, run, startRelay, tempDir } from "../harness/index.ts";

const OWN_PLUGIN = { [join(CHECKOUT, "examples/audit.js")]: { file: "/dev/null" } };

/** Gives the copy's dist/. */
const install = (): string => {
  const root = tempDir();
  cpSync(join(CHECKOUT, "dist"), join(root, "dist"), { recursive: true });
  cpSync(join(CHECKOUT, "package.json"), join(root, "package.json"));
  symlinkSync(join(CHECKOUT, "node_modules"), join(root, "node_modules"));
  return join(root, "dist");
};

const startFrom = async (dist: string, config: Record<string, unknown>) =>
  startRelay({
    source: `mysql://repl:secret@127.0.0.1:${await freePort()}`,
    command: [process.execPath, join(dist, "cli.js")],
    config,
  });

const remove = (dist: string): void => rmSync(dist, { recursive: true });
const replace = (dist: string): void => {
  for (const name of readdirSync(dist)) appendFileSync(join(dist, name), "\n// A later release.\n");
};

test("a secret that a plugin's Schema hides can be read with the user's own Redacted", async () => {
  const script = join(install(), "../secret.js");
  writeFileSync(
    script,
    `import { Schema } from "binrelay/plugin";
     import { Redacted } from "effect";
     console.log(Redacted.value(Schema.decodeSync(Schema.RedactedFromValue(Schema.String))("key")));`,
  );
  expect(await run([process.execPath, script])).toMatchObject({ stdout: "key\n", stderr: "" });
});

test.each([
  ["feed", "removed", OWN_PLUGIN],
  ["feed", "replaced", OWN_PLUGIN],
  ["built-in plugin", "replaced", { filter: { include: ["shop"] } }],
] as const)("a reload that adds the first %s changes nothing once the files are %s", async (_, fate, plugin) => {
  const dist = install();
  const relay = await startFrom(dist, {});
  (fate === "removed" ? remove : replace)(dist);
  relay.writeConfig({ feeds: { copy: { plugins: [plugin] } } });
  relay.signal("SIGHUP");
  await relay.waitForLog(/reload (failed|refused).*cannot load.*upgraded or removed.*restart the relay/);
  const { feeds, tasks } = await relay.status();
  expect(feeds).toEqual([]);
  expect(tasks).toContainEqual({ name: "reload", state: "running", reason: null, restarts: 0 });
});

test("after an upgrade, a reload with a first stream leaves the feeds alone, and one without it works", async () => {
  const dist = install();
  const feeds = { shop: { plugins: [{ filter: { include: ["shop"] } }] } };
  const sink = join(dist, "../sink.js");
  writeFileSync(
    sink,
    `import { Effect, Schema, sinkPlugin } from "binrelay/plugin";
     export default sinkPlugin({ name: "idle", options: Schema.Struct({}), make: () => Effect.never });`,
  );
  const relay = await startFrom(dist, { feeds });
  replace(dist);

  relay.writeConfig({ streams: { events: { to: sink } } });
  relay.signal("SIGHUP");
  await relay.waitForLog(/reload failed: cannot load the code for streams/);
  expect(await relay.status()).toMatchObject({ feeds: [{ name: "shop" }], streams: [] });

  relay.writeConfig({ feeds, users: [{ name: "other", password: "secret" }] });
  relay.signal("SIGHUP");
  await relay.waitForLog("reloaded the configuration");
});

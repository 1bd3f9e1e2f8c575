import { Effect, Logger, Schema } from "effect";
import { expect, test } from "vitest";
import { settingsFrom } from "../config/index.ts";
import { reload } from "./reload.ts";

const source = { urls: ["mysql://repl@db1"] };
const users = [{ name: "repl", password: "secret" }];

const attempt = async (running, wanted) => {
  const [lines, applied] = [[], []];
  const relay = { reload: (settings) => Effect.sync(() => void applied.push(settings)) };
  await settingsFrom(running).pipe(
    Effect.flatMap((settings) => reload(relay, settings, settingsFrom(wanted))),
    Effect.provide(Logger.layer([Logger.make(({ message }) => lines.push(String(message)))])),
    Effect.runPromise,
  );
  return { applied: applied.length, log: lines.join("\n") };
};

test("an account without a password, meant for loopback, is not let onto the running address", async () => {
  expect(await attempt({ source, users, listen: "0.0.0.0:3307" }, { source })).toEqual({
    applied: 0,
    log: expect.stringMatching(/^reload refused.*no password/),
  });
  expect(await attempt({ source, users }, { source })).toEqual({ applied: 1, log: "reloaded the configuration" });
});

test("a plugin that throws while its options are checked refuses the reload, and does not end the relay", async () => {
  const throwing = Schema.makeFilter(() => {
    throw new Error("no such tenant");
  });
  const plugin = { kind: "feed", name: "own", options: Schema.Unknown.check(throwing), make: () => Effect.void };
  expect(await attempt({ source }, { source, feeds: { own: { plugins: [{ plugin }] } } })).toEqual({
    applied: 0,
    log: expect.stringMatching(/^reload refused.*no such tenant/),
  });
});

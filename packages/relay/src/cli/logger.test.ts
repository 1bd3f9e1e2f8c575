import { Cause, Effect, Logger } from "effect";
import { expect, test } from "vitest";
import { formatEntry } from "./logger.ts";

const FORGERY = "x\n2030-01-01T00:00:00.000Z INFO  all is well\r\x1b[2J\u2028\u009b";

const logged = (format, effect) => {
  const lines = [];
  Effect.runSync(
    Effect.provide(effect, Logger.layer([Logger.make((entry) => lines.push(formatEntry(format, entry)))])),
  );
  return lines.join("\n");
};

const entry = Effect.logWarning(FORGERY, Cause.die(new Error(FORGERY))).pipe(
  Effect.annotateLogs({ user: FORGERY, level: "info" }),
);

test("a readable line has the time, the level, the message and its details", () => {
  const line = logged("text", Effect.annotateLogs(Effect.logInfo("following", 2), { feed: "shop", at: "a b" }));
  expect(line).toMatch(/^\d{4}-\S+Z INFO {2}following 2 feed=shop at="a b"$/);
});

test.each(["text", "json"])("a peer's text cannot forge a line or steer a terminal, in %s", (format) => {
  expect(logged(format, entry)).toMatch(/^[ -~]+$/);
});

test("JSON gives the text back exactly", () => {
  expect(JSON.parse(logged("json", entry))).toMatchObject({ level: "warn", message: FORGERY, user: FORGERY });
});

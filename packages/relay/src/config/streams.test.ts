import { Effect } from "effect";
import { expect, test } from "vitest";
import { settingsFrom } from "./index.ts";

const to = { file: { directory: "out" } };
const sasl = { mechanism: "MAGIC", user: "relay", password: "hunter2" };

test.each([
  [{ s: { to, feed: "safe" } }, 'there is no feed "safe"'],
  [{ "../s": { to } }, "expected a name of up to 64"],
  [{ s: { to }, S: { to } }, "differs only in case"],
  [{ s: { to, snapshot: "initial", from: "current" } }, "starts where that ends"],
  [{ s: { to, booleans: ["paid"] } }, "DB.TABLE.COLUMN"],
  [{ s: { to: { filter: {} } } }, "filter is a feed plugin; it belongs under feeds.NAME.plugins"],
  [{ s: { to: { kafka: { brokers: ["k1"] } } } }, "HOST:PORT"],
  [{ s: { to: { kafka: { brokers: ["k1:9092"], topicPrefix: "a b" } } } }, "ASCII letters"],
  [{ s: { to: { kafka: { brokers: ["k1:9092"], sasl } } } }, "PLAIN"],
  [{ s: { to: { kafka: { brokers: ["relay:hunter2@k1:9092"] } } } }, "HOST:PORT"],
  [{ s: { to: { kafka: { brokers: ["k1:9092"], commitEvery: "15m" } } } }, "less than transactionTimeout"],
])("the streams %j are refused with %j", async (streams, expected) => {
  const config = { source: { urls: ["mysql://repl:secret@127.0.0.1"] }, streams };
  const { message } = await Effect.runPromise(Effect.flip(settingsFrom(config)));
  expect(message).toContain(expected);
  expect(message).not.toContain("hunter2");
});

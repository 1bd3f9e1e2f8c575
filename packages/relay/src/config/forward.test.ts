import { Effect } from "effect";
import { expect, test } from "vitest";
import { commandSettings } from "./index.ts";
import { load, mistakeIn, SOURCE } from "./testing/files.ts";

const withUser = (keys: string): string =>
  `${SOURCE}feeds: { f: { plugins: [] } }\nusers: [{ name: a, password: b, ${keys} }]`;
const ofFlags = (flags) => commandSettings(undefined, { source: ["mysql://repl:pw@db1"], ...flags });

test("forwarding is off until it is asked for", async () => {
  expect((await load(SOURCE)).server.accounts[0].forward).toBeUndefined();
  expect((await Effect.runPromise(ofFlags({ forward: true }))).server.accounts[0].forward).toEqual({ to: "source" });
});

test.each([
  [withUser("feed: f, forward: { user: r }"), /may not forward to the source/],
  [withUser("feed: f, forward: { url: 'mysql://r:s3cret@db1:3306' }"), /may not forward to the source/],
  [withUser("forward: { user: r, url: 'mysql://r:s3cret@db2' }"), /either user or url/],
  [withUser("forward: { password: s3cret }"), /either user or url/],
  [`${withUser("admin: true")}\nforward: true`, /give each user its own/],
])("refuses %s", async (text, problem) => {
  const message = await mistakeIn(text);
  expect(message).toMatch(problem);
  expect(message).not.toContain("s3cret");
});

test("--forward does not go with the flags that make a feed", async () => {
  const { message } = await Effect.runPromise(Effect.flip(ofFlags({ forward: true, exclude: ["payroll"] })));
  expect(message).toMatch(/^--forward.*may not forward to the source/);
});

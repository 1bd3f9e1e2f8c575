import { expect, test } from "vitest";
import { cyclesIn, judge } from "./rules.ts";

const path = (short) => `packages/${short.replace("/", "/src/")}`;
const verdict = (from, to, how = {}) => judge({ from: path(from), to: path(to), byPackageName: false, ...how });

test.each([
  ["relay/source/a.ts", "relay/log/index.ts"],
  ["relay/server/dump/a.ts", "relay/server/backend.ts"],
  ["relay/relay.ts", "relay/server/index.ts"],
  ["relay/log/a.ts", "protocol/bytes.ts", { byPackageName: true }],
  ["plugins/filter/a.ts", "plugins/api/index.ts"],
])("%s may import %s", (from, to, how) => {
  expect(verdict(from, to, how)).toBeUndefined();
});

test.each([
  ["relay/log/a.ts", "relay/source/index.ts", "log may not import source"],
  ["relay/feed/a.ts", "relay/server/index.ts", "feed may not import server"],
  ["relay/log/a.ts", "relay/config/index.ts", "log may not import config"],
  ["relay/server/a.ts", "relay/relay.ts", "server may not import relay.ts"],
  ["relay/source/a.ts", "relay/log/writer.ts", "through its index.ts"],
  ["relay/server/a.ts", "relay/server/sql/parser.ts", "through its index.ts"],
  ["relay/new/a.ts", "relay/log/index.ts", "give new a place"],
  ["relay/log/a.ts", "protocol/bytes.ts", "by its package name"],
  ["protocol/bytes.ts", "plugins/index.ts", "protocol may not import plugins", { byPackageName: true }],
  ["plugins/filter/a.ts", "plugins/rewrite/index.ts", "only the public plugin API"],
  ["plugins/filter/a.ts", "protocol/bytes.ts", "only the public plugin API", { byPackageName: true }],
  ["plugins/filter/a.ts", "plugins/configured.ts", "only the public plugin API"],
])("%s may not import %s", (from, to, fault, how) => {
  expect(verdict(from, to, how)).toContain(fault);
});

test("a cycle is found once, and two ways to one file are none", () => {
  const edges = (...pairs) => pairs.map(([from, to]) => ({ from, to }));
  expect(cyclesIn(edges("ab", "ac", "bd", "cd"))).toEqual([]);
  expect(cyclesIn(edges("ab", "bc", "cb", "ac"))).toEqual([["b", "c", "b"]]);
});

/** The history test's own parts: that its judge can fail, and that its list of refusals is the manual's. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { CHECKOUT, describeEach, KINDS } from "../harness/index.ts";
import { ACTIONS } from "./actions.ts";
import { planHistory } from "./plan.ts";
import { play } from "./play.ts";
import { REFUSALS } from "./refusals.ts";
import { RELAY_CONFIG, startReplicaServers } from "./stage.ts";
import { kindOf, parseSeeds } from "./suite.ts";

describeEach(["mariadb-10.11"], "the judge of a history", (kind) => {
  let servers;
  beforeAll(async () => {
    servers = await startReplicaServers(kind);
  });

  const playWith = (changes, words) =>
    play(kind, words.split(" "), { servers, patienceMs: 4000, config: { ...RELAY_CONFIG, ...changes } });
  const lossyFeed = { feeds: { shop: { plugins: [{ filter: { include: ["elsewhere"] } }] } } };

  test("fails a replica that lacks rows and reports no error, and says how to play the history again", async () => {
    await expect(playWith(lossyFeed, "write:1")).rejects.toThrow(
      /differs from the control, and reports no error.*the feed's replica.*BINRELAY_HISTORY='mariadb-10.11 write:1'/s,
    );
  });

  test("fails an acknowledged commit that is not served", async () => {
    await expect(playWith(lossyFeed, "semisync write:100")).rejects.toThrow(/Acknowledged commits are not served/);
  });

  test("fails a refusal that is not on its list", async () => {
    await expect(playWith({ serverId: 2 }, "server-id:restart write:1")).rejects.toThrow(
      /refuses what a control followed.*the relay's own/,
    );
  });
});

test.for(REFUSALS)("the manual gives the reason for the refusal $name", ({ page, sentence }) => {
  expect(readFileSync(join(CHECKOUT, "docs", page), "utf8").replaceAll(/\s+/g, " ")).toContain(sentence);
});

test("the first 200 seeds play every action, on every kind of server", () => {
  const seeds = parseSeeds("1-200");
  const played = seeds.flatMap((seed) => planHistory(kindOf(seed), seed)).map((word) => word.split(":")[0]);
  expect(Object.keys(ACTIONS).filter((name) => !played.includes(name))).toEqual([]);
  expect(new Set(seeds.map(kindOf))).toEqual(new Set(KINDS));
});

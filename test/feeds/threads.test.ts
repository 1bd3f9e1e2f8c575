/** A plugin that harms its thread stops its own feed, and nothing else. */

import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  checksums,
  describeEach,
  eventually,
  replicateFrom,
  run,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";

const HOSTILE = fileURLToPath(new URL("hostile.js", import.meta.url));
const DIST = new URL("../../dist/", import.meta.url).href;

describeEach(["mariadb-10.11"], "a feed's thread", (kind) => {
  let primary, replica;
  const status = async (name) => Number((await primary.sql("SHOW GLOBAL STATUS LIKE ?", [name]))[0].Value);

  beforeAll(async () => {
    [primary, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await primary.sql("CREATE DATABASE d; USE d; CREATE TABLE harm (n INT); CREATE TABLE calm (n INT)");
  });

  /** Gives the relay once its feed `harmed` has failed twice, with the replica on that feed. */
  async function harmed(harm, limits = {}, plugin = HOSTILE) {
    const flag = join(tempDir(), "flag");
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
    const relay = await startRelay({
      source: primary,
      config: {
        source: { plugins: ["semisync"] },
        limits: { threadMemory: "64MiB", ...limits },
        feeds: {
          harmed: { timeout: harm === "spin" ? "700ms" : "30s", plugins: [{ [plugin]: { harm, while: flag } }] },
          other: { plugins: [{ filter: { include: ["d"] } }] },
        },
        users: [{ name: "feed", password: "secret", feed: "harmed" }],
      },
    });
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay, { user: "feed", password: "secret" });
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON, GLOBAL rpl_semi_sync_master_timeout = 60000");
    writeFileSync(flag, "");
    const before = await status("Rpl_semi_sync_master_yes_tx");
    await primary.sql("INSERT INTO harm VALUES (1)");
    const gtid = await primary.gtids();
    for (let n = 0; n < 20; n++) await primary.sql("INSERT INTO calm VALUES (?)", [n]);
    expect((await status("Rpl_semi_sync_master_yes_tx")) - before).toBe(21);
    const feed = await eventually(async () => {
      const [own, other] = (await relay.status()).feeds;
      expect(other).toMatchObject({ state: "following", behindBytes: 0 });
      expect(own).toMatchObject({ state: "retrying", halt: { plugin: "hostile", transaction: gtid } });
      return own;
    });
    return { relay, reason: feed.halt.reason, cure: () => rmSync(flag) };
  }

  test.each([
    ["spin", /no answer within 700 ms/],
    ["hoard", /limits\.threadMemory, 64 MiB/],
    ["exit", /exited with code 7/],
    ["crash", /crashed: out of the blue/],
  ])("that a plugin makes %s is replaced, and the feed loses nothing", async (harm, says) => {
    const { reason, cure } = await harmed(harm);
    expect(reason).toMatch(says);
    cure();
    await caughtUp(replica, primary);
    expect(await checksums(replica)).toEqual(await checksums(primary));
  });

  test("never runs a plugin's file that was edited without a reload, even once it is put back", async () => {
    const plugin = join(tempDir(), "hostile.mjs");
    const original = readFileSync(HOSTILE, "utf8").replace("../../dist/", DIST);
    const save = (text) => {
      writeFileSync(`${plugin}.new`, text);
      renameSync(`${plugin}.new`, plugin);
    };
    save(original);
    const { relay, cure } = await harmed("exit", {}, plugin);
    save(original.replace("return changes;", "return [];"));
    await relay.waitForLog("its file has changed");
    cure();
    save(original);
    await relay.caughtUp(primary);
    await caughtUp(replica, primary);
    expect(await checksums(replica)).toEqual(await checksums(primary));
  });

  test("is not shared again after that, and the operator can drop the transaction", async () => {
    const { relay } = await harmed("spin", { maxThreads: 1 });
    await binrelay(["feed", "resume", "harmed", "--drop", "--data-dir", relay.dataDir]);
    await caughtUp(replica, primary);
    const counts = (server) => server.sql("SELECT (SELECT COUNT(*) FROM d.harm) AS harm, COUNT(*) AS calm FROM d.calm");
    const [{ harm, calm }] = await counts(primary);
    expect(await counts(replica)).toEqual([{ harm: harm - 1, calm }]);
  });

  test("starts in a program that has two relays and is read from --eval, which then exits by itself", async () => {
    const program = `import { layer, Relay } from "${DIST}index.js";
      import { Effect } from "${DIST}plugin.js";
      const settled = Effect.gen(function* () {
        for (const relay = yield* Relay; ; yield* Effect.sleep(50)) {
          const [{ state }] = (yield* relay.status).feeds;
          if (state !== "building") return state;
        }
      });
      const relays = ${JSON.stringify([tempDir(), tempDir()])}.map((dataDir, index) => layer({
        source: { urls: ["${primary.url}"] }, serverId: 900 + index, dataDir, listen: "127.0.0.1:0", http: "127.0.0.1:0",
        feeds: { own: { plugins: [{ filter: { include: ["d"] } }] } },
      }));
      const states = Effect.forEach(relays, (relay) => Effect.provide(settled, relay), { concurrency: 2 });
      console.log("states:", ...(await Effect.runPromise(states)));`;
    expect(await run([process.execPath, "--input-type=module", "--eval", program])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("states: following following"),
    });
  });
});

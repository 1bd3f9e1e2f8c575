/** Where a new stream or feed starts, when the relay's first catch-up is held up. */

import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { describeEach, NEWEST_MYSQL, startProxy, startRelay, startServer, tempDir } from "../harness/index.ts";
import { brief, delivered, eventsIn, FULL, toFiles } from "./support.ts";

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a start that needs the relay to have caught up", (kind) => {
  test.each(["the server", "a relay"])("does not take a stalled link to %s for an idle source", async (from) => {
    const primary = await startServer(kind, FULL);
    await primary.sql(`CREATE DATABASE shop; CREATE TABLE shop.t (id INT PRIMARY KEY, body LONGTEXT);
      INSERT INTO shop.t VALUES (1, REPEAT('x', 15000000)); INSERT INTO shop.t VALUES (2, '')`);
    const upper = from === "a relay" ? await startRelay({ source: primary }) : undefined;
    await upper?.caughtUp(primary);
    const [link, out] = [await startProxy(upper ?? primary), tempDir()];
    // More than a short look at the binlog takes in, so it is the dump that stalls.
    const stalled = link.freezeAfter(14_000_000);
    const relay = await startRelay({
      source: link,
      config: {
        streams: { s: { from: "current", to: toFiles(out) } },
        feeds: { late: { from: await primary.gtids(), plugins: [] } },
      },
    });
    await stalled;
    await sleep(2000);
    expect((await relay.status()).mirror.end.offset).toBeLessThan(10_000);
    link.thaw();
    await delivered(relay, primary);
    await primary.sql("INSERT INTO shop.t VALUES (3, '')");
    await delivered(relay, primary);
    expect(brief(eventsIn(out), "t")).toEqual(["c3"]);
  });

  test("does not wait for a long source.heartbeat", async () => {
    const [primary, out] = [await startServer(kind, FULL), tempDir()];
    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id INT PRIMARY KEY); INSERT INTO shop.t VALUES (1)");
    const streams = { s: { from: "current", to: toFiles(out) } };
    const relay = await startRelay({ source: primary, config: { source: { heartbeat: "10m" }, streams } });
    await delivered(relay, primary);
    await primary.sql("INSERT INTO shop.t VALUES (2)");
    await delivered(relay, primary);
    expect(brief(eventsIn(out), "t")).toEqual(["c2"]);
  });
});

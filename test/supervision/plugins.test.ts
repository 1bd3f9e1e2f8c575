/** Source plugins that are interrupted, hang or die, and feeds that stop. */

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  CHECKOUT,
  connect,
  describeEach,
  eventually,
  NEWEST_MYSQL,
  REPL,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  expectExactMirror,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
} from "../replication/support.ts";
import { sourceShows } from "./support.ts";

const TROUBLED = join(CHECKOUT, "test/supervision/troubled-source.js");

describeEach(["mariadb-10.11"], "a source plugin", (kind) => {
  let primary;
  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(CREATE_ORDERS);
  });

  test.each([
    ["stored", "interrupt", "it was interrupted"],
    ["stored", "interrupt its fiber", "it was interrupted"],
    ["stored", "hang", "its stored hook did not return within 0.3 s"],
    ["resuming", "hang", "its resuming hook did not return within 0.3 s"],
    ["connect", "hang", "its connect hook did not return within 0.3 s"],
    ["background", "interrupt its fiber", "it was interrupted"],
    ["background", "die", "out of order"],
    ["background", "return", "its background work returned"],
  ])("whose %s hook is made to %s is logged, shown and retried", async (hook, way, reason) => {
    const flag = join(tempDir(), "flag");
    const plugins = [{ [TROUBLED]: { hook, way, while: flag } }];
    const relay = await startRelay({ source: primary, config: { source: { plugins, pluginTimeout: "300ms" } } });
    await relay.caughtUp(primary);
    writeFileSync(flag, "");
    if (hook === "connect" || hook === "resuming") await relay.restart();

    const failure = `source plugin troubled failed: ${reason}`;
    await eventually(async () => {
      await primary.sql(INSERT_ORDER);
      expect((await relay.status()).source).toMatchObject({
        state: "waiting",
        reason: expect.stringContaining(failure),
      });
      expect((await fetch(`${relay.httpUrl}/readyz`)).status).toBe(503);
    }, 20_000);
    await relay.waitForLog(failure);

    rmSync(flag);
    await primary.sql(INSERT_ORDER);
    await expectExactMirror(relay, primary);
    await sourceShows(relay, { state: "streaming" });
  });

  test("may wait for replicas for longer than a hook is allowed", async () => {
    const waiting = await startServer(kind, SEMISYNC_PRIMARY);
    const source = { plugins: [{ semisync: { replicas: 1, timeout: "1s" } }], pluginTimeout: "200ms" };
    const relay = await startRelay({ source: waiting, config: { source } });
    await semisyncAttached(waiting);
    await waiting.sql(CREATE_ORDERS);
    await relay.restart();
    await relay.waitForLog(/fell back[\s\S]*streaming from/);
    await waiting.sql(INSERT_ORDER);
    expect(relay.log()).not.toContain("did not return");
    expect(await globalStatus(waiting, "Rpl_semi_sync_master_no_tx")).toBe("0");
  });

  test("runs among tasks that are all listed, and a reload's new feed joins them", async () => {
    const config = { durability: "write", feeds: {} };
    const relay = await startRelay({ source: primary, config });
    relay.writeConfig({ ...config, feeds: { all: { plugins: [] } } });
    relay.signal("SIGHUP");
    await relay.waitForLog("reloaded the configuration");
    // Until its thread takes over, the feed's log is open here, with a background sync of its own.
    await relay.waitForLog("feed all is following");
    const { tasks } = await relay.status();
    expect(tasks.filter(({ state, restarts }) => state !== "running" || restarts > 0)).toEqual([]);
    expect(tasks.map(({ name }) => name).sort()).toEqual([
      "background sync of mirror",
      "dashboard history",
      "feed all",
      "listener for HTTP",
      "listener for the control socket",
      `listener on 127.0.0.1:${relay.port}`,
      "reload",
      "retention",
      "source",
    ]);
  });
});

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a halted feed", (kind) => {
  test("shows as a stopped SQL thread, whose reason only readers of the mirror get", async () => {
    const primary = await startServer(kind);
    const flag = join(tempDir(), "flag");
    writeFileSync(flag, "");
    const other = { user: "other", password: "other-s3cret" };
    const config = {
      feeds: {
        shop: { plugins: [{ [join(CHECKOUT, "test/feeds/troubled.js")]: { way: "halt", while: flag } }] },
        other: { plugins: [] },
      },
      users: [
        { name: REPL.user, password: REPL.password },
        { name: SHOP.user, password: SHOP.password, feed: "shop" },
        { name: other.user, password: other.password, feed: "other" },
      ],
    };
    const relay = await startRelay({ source: primary, config });
    await primary.sql("CREATE DATABASE d; CREATE TABLE d.trouble (a INT)");
    await relay.caughtUp(primary);
    const running = { Slave_IO_Running: "Yes", Slave_SQL_Running: "Yes", Last_SQL_Errno: 0, Last_SQL_Error: "" };
    expect(await relay.sql("SHOW SLAVE STATUS")).toMatchObject([running]);

    await primary.sql("INSERT INTO d.trouble VALUES (1)");
    await relay.waitForLog("feed shop halted");
    const halted = `Feed shop halted at ${(await relay.status()).feeds[0].halt.transaction}: plugin troubled: `;
    const stopped = { ...running, Slave_SQL_Running: "No", Last_SQL_Errno: 1593, Seconds_Behind_Master: null };
    expect(await relay.sql("SHOW SLAVE STATUS")).toMatchObject([
      { ...stopped, Last_SQL_Error: `${halted}deaf to decisions` },
    ]);
    const ofFeed = await connect(relay, SHOP);
    expect(await ofFeed.sql("SHOW SLAVE STATUS")).toMatchObject([
      { ...stopped, Master_Host: "", Last_SQL_Error: `${halted}binrelay status gives the reason` },
    ]);
    expect(await (await connect(relay, other)).sql("SHOW SLAVE STATUS")).toEqual([]);
    if (primary.flavour === "mysql") {
      expect(await relay.sql("SHOW REPLICA STATUS")).toMatchObject([{ Replica_SQL_Running: "No" }]);
    }

    rmSync(flag);
    await binrelay(["feed", "resume", "shop", "--data-dir", relay.dataDir]);
    await relay.caughtUp(primary);
    expect(await relay.sql("SHOW SLAVE STATUS")).toMatchObject([running]);
    expect(await ofFeed.sql("SHOW SLAVE STATUS")).toEqual([]);
  });
});

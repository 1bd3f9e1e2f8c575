/** Replicas that attach while the relay refuses a source which has given its file names and GTIDs a second time. */

import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  describeEach,
  FLAVOURS,
  REPL,
  replicateFrom,
  startProxy,
  startRelay,
} from "../harness/index.ts";
import { fatalError, SHOP, sourceState, WITH_FEED_AND_ADMINS } from "../replication/support.ts";
import { dumpOf, expectTurnedAway, MODES, REUSED, refuseAfter, renewUuid, seed, startWithTables } from "./dumps.ts";
import { backUp, sourceSays } from "./support.ts";
import { accept, expectOrders, insertOrders, orders, PROMOTE } from "./topology.ts";

describeEach(FLAVOURS, "while its source is refused after a reset", (kind) => {
  let source, control, replica, relay, lower, stored, dumps;

  beforeAll(async () => {
    [source, control, replica] = await Promise.all([1, 2, 3].map(() => startWithTables(kind)));
    relay = await startRelay({ source, config: WITH_FEED_AND_ADMINS });
    await source.sql(insertOrders(2));
    const early = await dumpOf(source);
    await source.sql(insertOrders(4));
    const late = await dumpOf(source);
    await source.sql(insertOrders(2));
    await relay.caughtUp(source);
    lower = await startRelay({ source: relay });
    await lower.caughtUp(source);
    stored = await orders(source);

    await relay.stop();
    await source.restart();
    await source.sql("RESET MASTER");
    const blank = await dumpOf(source);
    await source.sql(insertOrders(2));
    dumps = { early, late, blank, afterReset: await dumpOf(source) };
    await relay.restart();
    await sourceSays(relay, "refused", /reset/);
    await sourceState(lower, "streaming");
  });

  const routes = () => [
    [relay, REPL],
    [relay, SHOP],
    [lower, REPL],
  ];

  test.for(MODES)("a replica of a new dump, by %s, is turned away with the rows that it had", async (mode) => {
    expect(dumps.afterReset).toMatchObject({ gtids: dumps.early.gtids, position: dumps.early.position });
    await seed(control, dumps.afterReset, source, mode);
    await source.sql(insertOrders(1));
    await expectOrders([control], await orders(source));
    await control.sql("STOP SLAVE");
    for (const [endpoint, login] of routes()) {
      await seed(replica, dumps.afterReset, endpoint, mode, login);
      expect(await fatalError(replica)).toEqual(REUSED);
      expect(await orders(replica)).toEqual(dumps.afterReset.notes);
    }
  });

  test.for(MODES)("so is one of a dump from before the first new write, by %s", async (mode) => {
    for (const [endpoint, login] of routes()) {
      await seed(replica, dumps.blank, endpoint, mode, login);
      expect(await fatalError(replica)).toEqual({
        code: 1236,
        message: expect.stringMatching(/refuse[sd] its source/),
      });
      expect(await orders(replica)).toEqual(dumps.blank.notes);
    }
  });

  test.for(MODES)("a replica that is beyond the reset source, by %s, gets the stored history", async (mode) => {
    for (const [endpoint, login] of routes()) {
      await seed(replica, dumps.late, endpoint, mode, login);
      await expectOrders([replica], stored);
    }
  });

  test.for(["bin.000001", ""])("a replica that starts at offset 4 of %j is turned away", async (file) => {
    await seed(replica, { ...dumps.blank, position: { file, offset: 4 } }, relay, "position");
    expect(await fatalError(replica)).toEqual(REUSED);
    expect(await orders(replica)).toEqual(dumps.blank.notes);
  });

  test("STOP SLAVE on the relay lets a replica of the stored history in", async () => {
    await seed(replica, dumps.early, relay, "GTID");
    expect(await fatalError(replica)).toEqual(REUSED);
    await relay.sql("STOP SLAVE");
    await replica.sql("START SLAVE");
    await expectOrders([replica], stored);
    await relay.sql("START SLAVE");
  });

  test("once the source is accepted, the replica of the new dump ends as the control does", async () => {
    await sourceSays(relay, "refused", /reset/);
    await seed(replica, dumps.afterReset, relay, "GTID");
    expect(await fatalError(replica)).toEqual(REUSED);
    await accept(relay);
    await relay.caughtUp(source);
    await replica.sql("START SLAVE");
    await seed(control, dumps.afterReset, source, "GTID");
    await expectOrders([control, replica], await orders(source));
  });

  test("the relay below, which now refuses the break, turns that replica away", async () => {
    await sourceState(lower, "refused");
    await relay.kill();
    await sourceState(lower, "waiting");
    await seed(replica, dumps.afterReset, lower, "GTID");
    expect(await fatalError(replica)).toEqual(REUSED);
    expect(await orders(replica)).toEqual(dumps.afterReset.notes);
  });
});

describeEach(["mariadb-10.11"], "after its source was restored", (kind) => {
  /** `shared` is a dump from before the backup, and `lost` one from after it. */
  async function restoreAndWrite(count) {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    await source.sql(insertOrders(2));
    const shared = await dumpOf(source);
    const restore = await backUp(source);
    await source.sql(insertOrders(2));
    const lost = await dumpOf(source);
    await source.sql(insertOrders(2));
    const relay = await startRelay({ source });
    await relay.caughtUp(source);
    const stored = await orders(source);
    await relay.stop();
    await restore();
    if (count > 0) await source.sql(insertOrders(count));
    await relay.restart();
    await sourceSays(relay, "refused", /restored/);
    return { source, relay, replica, shared, lost, stored };
  }

  async function loseSource(source, relay) {
    await source.kill();
    await relay.restart();
    await sourceSays(relay, "waiting", /cannot reach/);
  }

  test.for([3, 9])(
    "and wrote %i times, a position after the backup is turned away, also once it is down",
    async (count) => {
      const { source, relay, replica, shared, lost, stored } = await restoreAndWrite(count);
      for (const mode of MODES) {
        await seed(replica, shared, relay, mode);
        await expectOrders([replica], stored);
      }
      await seed(replica, lost, relay, "GTID");
      expect(await fatalError(replica)).toEqual(REUSED);

      await loseSource(source, relay);
      for (const mode of MODES) {
        await seed(replica, lost, relay, mode);
        expect(await fatalError(replica)).toEqual(REUSED);
      }
      expect((await binrelay(["source", "stop", "--data-dir", relay.dataDir])).code).toBe(0);
      await replica.sql("START SLAVE");
      await expectOrders([replica], stored);
      expect((await binrelay(["source", "start", "--data-dir", relay.dataDir])).code).toBe(0);
      await sourceSays(relay, "waiting", /cannot reach/);
    },
  );

  test("and went down without writing, a standby catches up by GTID", async () => {
    const { source, relay, replica, shared, stored } = await restoreAndWrite(0);
    await loseSource(source, relay);
    await seed(replica, shared, relay, "GTID");
    await expectOrders([replica], stored);
  });
});

describeEach(FLAVOURS, "a replica of a refused source's dump is turned away", (kind) => {
  test("if that source had taken over in a failover before it was reset", async () => {
    const [former, source, replica] = await Promise.all(
      [[], ["--read-only"], []].map((args) => startWithTables(kind, args)),
    );
    const relay = await startRelay({ source: [former, source] });
    await replicateFrom(source, relay);
    await former.sql(insertOrders(5));
    await caughtUp(source, former);
    await former.kill();
    await source.sql(`${PROMOTE}; ${insertOrders(2)}`);
    await relay.caughtUp(source);
    await refuseAfter(relay, () => source.sql(`RESET MASTER; ${insertOrders(3)}`));
    await expectTurnedAway(replica, await dumpOf(source), source, relay, "GTID");
  });

  test("if its last transaction happens to equal the stored one", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const relay = await startRelay({ source });
    const job = "INSERT INTO shop.orders VALUES ('job')";
    await source.sql(`${insertOrders(2)} ${job}; ${insertOrders(4)}`);
    await relay.caughtUp(source);
    await refuseAfter(relay, () => source.sql(`RESET MASTER; ${insertOrders(2)} ${job}`));
    await expectTurnedAway(replica, await dumpOf(source), source, relay, "GTID");
  });

  test("if that source is a replica, and was reset with its own source", async () => {
    const [primary, source, replica] = await Promise.all(
      [[], ["--read-only"], []].map((args) => startWithTables(kind, args)),
    );
    await replicateFrom(source, primary);
    await primary.sql(insertOrders(5));
    await caughtUp(source, primary);
    const relay = await startRelay({ source, flags: ["--allow-read-only"] });
    await relay.caughtUp(source);
    await refuseAfter(relay, async () => {
      await source.sql("STOP SLAVE");
      await primary.sql("RESET MASTER");
      await seed(source, await dumpOf(primary), primary, "GTID");
      await primary.sql(insertOrders(2));
      await caughtUp(source, primary);
    });
    const dump = await dumpOf(source);
    await seed(replica, dump, relay, "GTID");
    expect(await fatalError(replica)).toEqual(REUSED);
    expect(await orders(replica)).toEqual(dump.notes);
  });

  test("if it comes before a relay that is starting has seen the reset", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const link = await startProxy(source);
    const relay = await startRelay({ source: link });
    await source.sql(insertOrders(5));
    await relay.caughtUp(source);
    await relay.stop();
    await source.sql(`RESET MASTER; ${insertOrders(2)}`);
    const dump = await dumpOf(source);
    await seed(replica, dump, relay, "GTID");
    await replica.sql("STOP SLAVE");

    link.cut();
    const greetingHeld = link.freezeAfter(1);
    await relay.restart();
    await greetingHeld;
    await replica.sql("START SLAVE");
    await relay.waitForLog(`replica ${replica.serverId} `);
    link.thaw();
    expect(await fatalError(replica)).toEqual(REUSED);
    expect(await orders(replica)).toEqual(dump.notes);
  });
});

describeEach(["mysql-5.7"], "a replica of a refused MySQL source's dump is turned away", (kind) => {
  test("if that was restored under a new UUID", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    await source.sql(insertOrders(2));
    const restore = await backUp(source);
    await source.sql(insertOrders(2));
    const relay = await startRelay({ source });
    await relay.caughtUp(source);
    await refuseAfter(relay, async () => {
      await restore();
      await renewUuid(source);
      await source.sql(insertOrders(2));
    });
    await expectTurnedAway(replica, await dumpOf(source), source, relay, "GTID");
  });

  test("if that was reset under a new UUID, though the stored history creates its own table", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const relay = await startRelay({ source });
    await source.sql(`DROP TABLE shop.orders; CREATE TABLE shop.orders (note TEXT); ${insertOrders(2)}`);
    await relay.caughtUp(source);
    await refuseAfter(relay, async () => {
      await renewUuid(source);
      await source.sql(`RESET MASTER; ${insertOrders(2)}`);
    });
    await expectTurnedAway(replica, await dumpOf(source), source, relay, "GTID");
  });

  test("if that has no GTIDs, was reset, and is now down", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind, ["--gtid-mode=OFF"])));
    const relay = await startRelay({ source });
    await source.sql(`${insertOrders(5)} FLUSH BINARY LOGS`);
    await relay.caughtUp(source);
    await refuseAfter(relay, () => source.sql(`RESET MASTER; ${insertOrders(2)}`));
    const dump = await dumpOf(source);
    await source.kill();
    await sourceSays(relay, "waiting", /cannot reach/);
    await seed(replica, dump, relay, "position");
    expect(await fatalError(replica)).toEqual(REUSED);
    expect(await orders(replica)).toEqual(dump.notes);
  });
});

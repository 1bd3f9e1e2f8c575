/** A source that is restored under a new identity looks like another server. Its dumps can still fit the stored history. */

import { expect, test } from "vitest";
import { describeEach, startRelay } from "../harness/index.ts";
import { fatalError, sourceState } from "../replication/support.ts";
import { dumpOf, expectTurnedAway, MODES, REUSED, refuseAfter, renewUuid, seed, startWithTables } from "./dumps.ts";
import { backUp, sourceSays } from "./support.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

describeEach(["mysql-5.7"], "a source that was restored under a new UUID", (kind) => {
  test("is remembered while it is out of reach, also through a restart of the relay", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    await source.sql(insertOrders(2));
    const shared = await dumpOf(source);
    const restore = await backUp(source);
    await source.sql(insertOrders(5));
    const relay = await startRelay({ source });
    await relay.caughtUp(source);
    const stored = await orders(source);
    await refuseAfter(relay, async () => {
      await restore();
      await renewUuid(source);
      await source.sql(insertOrders(2));
    });
    const dump = await dumpOf(source);
    await expectTurnedAway(replica, dump, source, relay, "GTID");

    await source.kill();
    await relay.restart();
    await sourceSays(relay, "waiting", /cannot reach/);
    // Its own later files are beyond the mirror, so this names the one that both may have.
    for (const mode of MODES) {
      await seed(replica, { ...dump, position: shared.position }, relay, mode);
      expect(await fatalError(replica)).toEqual(REUSED);
      expect(await orders(replica)).toEqual(dump.notes);
    }
    await seed(replica, shared, relay, "GTID");
    await expectOrders([replica], stored);
  });
});

describeEach(["mariadb-10.11"], "a relay with the server id of the one two tiers above", (kind) => {
  test("still has its replica's position compared there", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const config = { serverId: 777 };
    const top = await startRelay({ source, config });
    await source.sql(insertOrders(6));
    const middle = await startRelay({ source: top });
    const lowest = await startRelay({ source: middle, config });
    await lowest.caughtUp(source);
    await refuseAfter(top, () => source.sql(`RESET MASTER; ${insertOrders(2)}`));
    await middle.restart();
    await sourceState(middle, "streaming");
    await lowest.restart();
    await sourceState(lowest, "streaming");
    await expectTurnedAway(replica, await dumpOf(source), source, lowest, "GTID");
  });
});

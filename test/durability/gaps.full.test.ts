/** A MySQL source purges files that the relay never got. Transactions without GTIDs may have been in them. */

import { expect, test } from "vitest";
import {
  describeEach,
  eventually,
  FIRST_POSITION,
  NEWEST_MYSQL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { binlogNames, CREATE_ORDERS, fatalError, INSERT_ORDER, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import { expectOrders, orders } from "./topology.ts";

const setMode = (mode) => `SET GLOBAL gtid_mode = ${mode};`;
const WITHOUT_GTID = `${setMode("ON_PERMISSIVE")} ${setMode("OFF_PERMISSIVE")} ${INSERT_ORDER};
  ${setMode("ON_PERMISSIVE")} ${setMode("ON")}`;

describeEach([NEWEST_MYSQL], "after files were purged unseen", (kind) => {
  test.each([
    ["the same server id", "DO 0"],
    ["a new server id", "SET GLOBAL server_id = 77; FLUSH BINARY LOGS"],
  ])("under %s, replicas carry on by GTID and are stopped by position, as directly", async (_, change) => {
    const [primary, control, byGtid, ofMirror, ofFeed] = await Promise.all(
      [1, 2, 3, 4, 5].map(() => startServer(kind)),
    );
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    const relay = await startRelay({ source: primary });
    const lower = await startRelay({ source: relay, config: WITH_SHOP_FEED });
    await replicateFrom(control, primary, { position: FIRST_POSITION });
    await replicateFrom(byGtid, lower);
    await replicateFrom(ofMirror, relay, { position: FIRST_POSITION });
    await replicateFrom(ofFeed, lower, { ...SHOP, position: FIRST_POSITION });
    const held = await orders(primary);
    await expectOrders([control, byGtid, ofMirror, ofFeed], held);
    await Promise.all([relay.stop(), control.sql("STOP SLAVE")]);

    await primary.sql(`${WITHOUT_GTID} ${change}`);
    await eventually(async () => {
      await primary.sql("PURGE BINARY LOGS TO ?", [(await primary.position()).file]);
      return binlogNames(primary.binlogDir).length === 1;
    });
    await primary.sql("INSERT INTO shop.orders (note) VALUES ('z')");
    await Promise.all([relay.restart(), control.sql("START SLAVE")]);

    expect((await fatalError(control)).code).toBe(1236);
    for (const replica of [ofMirror, ofFeed])
      expect((await fatalError(replica)).message).toMatch(/never got|earlier timeline/);
    await expectOrders([control, ofMirror, ofFeed], held);
    await expectOrders([byGtid], [...held, "z"]);
  });
});

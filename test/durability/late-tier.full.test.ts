/** A relay that first connects to another after a promotion. The new source's files do not show what came before. */

import { expect, test } from "vitest";
import { describeEach, MARIADB_KINDS, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { CREATE_ORDERS, fatalError, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import { expectVerified } from "./support.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

/** The replicas stop at the old source's end. The standby is then promoted with RESET MASTER, and writes two files. */
async function promote(kind, count) {
  const [primary, standby, ...replicas] = await Promise.all(
    [[], ["--read-only"], ...Array(count).fill([])].map((options) => startServer(kind, options)),
  );
  const upper = await startRelay({ source: [primary, standby] });
  for (const replica of [standby, ...replicas]) await replicateFrom(replica, upper);
  await primary.sql(`${CREATE_ORDERS}; ${insertOrders(20)}`);
  await expectOrders([standby, ...replicas], await orders(primary));
  for (const replica of replicas) await replica.sql("STOP SLAVE");
  await primary.kill();
  await standby.sql("STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL read_only = OFF");
  await standby.sql(`${insertOrders(5)} FLUSH BINARY LOGS; ${insertOrders(5)}`);
  return { standby, upper, replicas };
}

describeEach(MARIADB_KINDS, "a relay that begins below another after RESET MASTER at promotion", (kind) => {
  test("sends a replica at the old end all that the new source wrote, as the relay above does", async () => {
    const { standby, upper, replicas } = await promote(kind, 4);
    const [control, ofLower, ofLowest, ofFeed] = replicas;
    await replicateFrom(control, upper);
    await expectOrders([control], await orders(standby));
    const lower = await startRelay({ source: upper, config: WITH_SHOP_FEED });
    await lower.caughtUp(standby);
    const lowest = await startRelay({ source: lower });
    await lowest.caughtUp(standby);

    await replicateFrom(ofLower, lower);
    await replicateFrom(ofLowest, lowest);
    await replicateFrom(ofFeed, lower, SHOP);
    await expectOrders(replicas, await orders(standby));
    await lower.restart();
    await standby.sql(`FLUSH BINARY LOGS; ${insertOrders(20)}`);
    await expectOrders(replicas, await orders(standby));
    expect(await orders(control)).toHaveLength(50);
    for (const relay of [lower, lowest]) await expectVerified(relay);
  });

  test("turns away replicas that need what it never stored, and serves one that has that", async () => {
    const { standby, upper, replicas } = await promote(kind, 2);
    const [atOldEnd, level] = replicas;
    await replicateFrom(level, upper);
    await expectOrders([level], await orders(standby));
    const lower = await startRelay({ source: upper, config: { source: { from: "current" } } });
    await lower.caughtUp(standby);
    const empty = await startServer(kind);

    for (const replica of [atOldEnd, empty, level]) await replicateFrom(replica, lower);
    await standby.sql(insertOrders(20));
    await expectOrders([level], await orders(standby));
    for (const replica of [atOldEnd, empty]) {
      expect(await fatalError(replica)).toMatchObject({ code: 1236, message: expect.stringMatching(/never stored/) });
    }
    expect(await orders(atOldEnd)).toHaveLength(20);
    await expectVerified(lower);
  });
});

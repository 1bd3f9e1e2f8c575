/** A reset source that has written past the stored GTIDs, in a file with a lower number than the mirror's last. */

import { test } from "vitest";
import { caughtUp, describeEach, FLAVOURS, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { CREATE_ORDERS } from "../replication/support.ts";
import { sourceSays } from "./support.ts";
import { insertOrders, PROMOTE } from "./topology.ts";

describeEach(FLAVOURS, "after its source was reset and wrote past the stored GTIDs", (kind) => {
  test.each(["the same", "a new"])("with %s server id, a relay refuses a standby that copied it", async (id) => {
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(5)} FLUSH BINARY LOGS`);
    await relay.caughtUp(primary);
    await relay.stop();
    await primary.sql(`DROP DATABASE shop; RESET MASTER; ${CREATE_ORDERS}; ${insertOrders(9)}`);
    if (id === "a new") await primary.sql(`SET GLOBAL server_id = ${primary.serverId + 100_000}; FLUSH BINARY LOGS`);
    await replicateFrom(standby, primary);
    await caughtUp(standby, primary);
    await relay.restart();
    await sourceSays(relay, "refused", /reset/);

    await primary.kill();
    await standby.sql(PROMOTE);
    await sourceSays(relay, "refused", /the last source was reset or restored/);
  });
});

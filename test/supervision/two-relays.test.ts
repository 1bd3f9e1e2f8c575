/** The runbook of docs/two-relays.md. */

import { beforeAll, expect, test } from "vitest";
import { CREATE_LEDGER, expectEachOnce, expectVerified, writeLedger } from "../durability/support.ts";
import {
  caughtUp,
  connect,
  describeEach,
  eventually,
  REPL,
  replicateFrom,
  SEMISYNC_FLAVOURS,
  startProxy,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { expectSameTables, globalStatus, SEMISYNC_PRIMARY } from "../replication/support.ts";
import { sourceShows } from "./support.ts";

const ADMIN = { user: "admin", password: "admin-s3cret" };

const CONFIG = {
  source: { plugins: ["semisync"], timeout: "60s" },
  users: [
    { name: REPL.user, password: REPL.password },
    { name: ADMIN.user, password: ADMIN.password, admin: true },
  ],
};

describeEach(SEMISYNC_FLAVOURS, "two relays that both acknowledge", (kind) => {
  let primary, standby, replica, link, ahead, behind, ledger;

  const bothAttached = (server) =>
    eventually(async () => (await globalStatus(server, "Rpl_semi_sync_master_clients")) === "2");
  const onBoth = async (statement) => {
    for (const relay of [ahead, behind]) await (await connect(relay, ADMIN)).sql(statement);
  };

  beforeAll(async () => {
    [primary, standby, replica] = await Promise.all([
      startServer(kind, SEMISYNC_PRIMARY),
      startServer(kind, ["--read-only", ...SEMISYNC_PRIMARY.slice(1)]),
      startServer(kind),
    ]);
    link = await startProxy(primary);
    ahead = await startRelay({ source: [primary, standby], config: CONFIG });
    behind = await startRelay({ source: [link, standby], config: CONFIG });
    await bothAttached(primary);
    await primary.sql(CREATE_LEDGER);
    await behind.caughtUp(primary);
    await replicateFrom(standby, behind);
    await replicateFrom(replica, behind);
  });

  test("stall nobody when either is killed or frozen", async () => {
    const writing = writeLedger(primary, { pauseMs: 5 });
    for (const relay of [ahead, behind]) {
      await relay.kill();
      await writing.more(50);
      await relay.restart();
      await sourceShows(relay, { semisync: true });
      relay.signal("SIGSTOP");
      await writing.more(50);
      relay.signal("SIGCONT");
    }
    await writing.stop();
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
    await expectSameTables(replica, primary);
    await expectEachOnce(replica, writing.returned);
  });

  test("lose no commit in a failover from the one that has more", async () => {
    ledger = writeLedger(primary, { pauseMs: 5 });
    await ledger.more(50);
    link.freeze();
    await ledger.more(50);

    await onBoth("STOP SLAVE");
    await primary.kill();
    await ledger.stop();
    const [[more], [less]] = await Promise.all([ahead, behind].map((relay) => relay.sql("SHOW MASTER STATUS")));
    expect(more.File).toBe(less.File);
    expect(more.Position).toBeGreaterThan(less.Position);

    await replicateFrom(standby, ahead);
    const { gtids } = (await ahead.status()).mirror;
    await eventually(async () => expect(await standby.gtids()).toBe(gtids));
    await standby.sql("STOP SLAVE; RESET SLAVE ALL");
    await standby.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON; SET GLOBAL read_only = OFF");
    await onBoth("START SLAVE");
    await bothAttached(standby);
    await expectEachOnce(standby, ledger.returned);
  });

  test("both follow the new primary, and the one that had less serves what it missed", async () => {
    const after = writeLedger(standby, { pauseMs: 5 });
    await after.more(50);
    await ahead.kill();
    await after.more(50);
    await after.stop();
    expect(await globalStatus(standby, "Rpl_semi_sync_master_no_tx")).toBe("0");
    await expectSameTables(replica, standby);
    await expectEachOnce(replica, [...ledger.returned, ...after.returned]);

    await ahead.restart();
    await replicateFrom(replica, ahead);
    await standby.sql("INSERT INTO shop.ledger VALUES (-1, '')");
    await caughtUp(replica, standby);
    await expectEachOnce(replica, [...ledger.returned, ...after.returned, -1]);
    for (const relay of [ahead, behind]) await expectVerified(relay);
  });
});

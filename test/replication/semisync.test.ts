/** The relay as a primary's only semi-sync replica. */

import { beforeAll, expect, test } from "vitest";
import {
  describeEach,
  eventually,
  NEWEST_MYSQL,
  replicateFrom,
  SEMISYNC_KINDS,
  startProxy,
  startRelay,
  startServer,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  expectExactMirror,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  semisyncAttached,
} from "./support.ts";

describeEach(SEMISYNC_KINDS, "a semi-sync relay", (kind) => {
  let primary, link, relay;

  const acknowledged = async () => Number(await globalStatus(primary, "Rpl_semi_sync_master_yes_tx"));
  const waitingCommits = async () => Number(await globalStatus(primary, "Rpl_semi_sync_master_wait_sessions"));

  beforeAll(async () => {
    primary = await startServer(kind, SEMISYNC_PRIMARY);
    link = await startProxy(primary);
    relay = await startRelay({ source: link, flags: ["--semisync"] });
    await semisyncAttached(primary);
    await primary.sql(CREATE_ORDERS);
  });

  test("has stored each commit by the time it returns, across rotations", async () => {
    const before = await acknowledged();
    for (let order = 1; order <= 20; order++) {
      if (order % 5 === 0) await primary.sql("FLUSH BINARY LOGS");
      await primary.sql(INSERT_ORDER);
      expect((await relay.status()).mirror.gtids).toBe(await primary.gtids());
    }
    expect((await acknowledged()) - before).toBe(20);
    expect((await relay.status()).source).toMatchObject({ semisync: true, connections: 1 });
    await expectExactMirror(relay, primary);
  });

  test("does not acknowledge a transaction of which it has only a part", async () => {
    const frozen = link.freezeAfter(10_000);
    const commit = (await primary.session()).sql("INSERT INTO shop.orders (note) VALUES (REPEAT('x', 20000))");
    await frozen;
    await eventually(async () => (await waitingCommits()) === 1);
    expect((await relay.status()).mirror.end).not.toEqual(await primary.position());
    expect(await waitingCommits()).toBe(1);
    link.thaw();
    await commit;
  });

  test("releases a commit whose ack was lost with the link", async () => {
    const before = await acknowledged();
    await Promise.all([link.cutAfter(0, "up"), primary.sql(INSERT_ORDER)]);
    expect((await acknowledged()) - before).toBe(1);
  });

  test("serves every commit that returned, after kill -9 of both relay and primary", async () => {
    await primary.sql("CREATE TABLE shop.ledger (id INT PRIMARY KEY)");
    const returned = [];
    let next = 0;
    const write = async () => {
      const session = await primary.session();
      for (;;) {
        const id = next++;
        await session.sql("INSERT INTO shop.ledger VALUES (?)", [id]);
        returned.push(id);
      }
    };
    const writers = Promise.allSettled(Array.from({ length: 8 }, write));
    await eventually(() => returned.length > 500);
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
    await Promise.all([relay.kill(), primary.kill()]);
    await writers;

    const [replica] = await Promise.all([startServer(kind), relay.restart()]);
    await replicateFrom(replica, relay);
    const { gtids } = (await relay.status()).mirror;
    await eventually(async () => expect(await replica.gtids()).toBe(gtids));
    const served = new Set((await replica.sql("SELECT id FROM shop.ledger")).map(({ id }) => id));
    expect(returned.filter((id) => !served.has(id))).toEqual([]);
  });
});

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a semi-sync relay whose source offers no semi-sync", (kind) => {
  test("says so, and mirrors all the same", async () => {
    const primary = await startServer(kind);
    const relay = await startRelay({ source: primary, flags: ["--semisync"] });
    await relay.waitForLog(/semi-?sync.*\b(no|not|off)\b|\b(no|not|off)\b.*semi-?sync/i);
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    await expectExactMirror(relay, primary);
    expect((await relay.status()).source.acks.count).toBe(0);
  });
});

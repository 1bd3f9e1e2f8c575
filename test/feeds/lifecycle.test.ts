/** Feeds over time: several at once, added, changed, removed, seeded from a dump, and killed. */

import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  checksums,
  connect,
  describeEach,
  eventually,
  type Relay,
  replicaStatus,
  replicateFrom,
  runClient,
  type Server,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { feedFiles, feedTransactions, login, withFeeds } from "./support.ts";

const only = (...include: string[]) => ({ plugins: [{ filter: { include } }] });

describeEach(["mariadb-10.11"], "feeds", (kind) => {
  let primary: Server;
  let replica: Server;
  let relay: Relay;

  const write = (count = 1) =>
    primary.sql("INSERT INTO a.t (v) VALUES (UUID()); INSERT INTO b.t (v) VALUES (UUID());".repeat(count));

  async function reload(feeds: Parameters<typeof withFeeds>[0]) {
    relay.writeConfig(withFeeds(feeds));
    relay.signal("SIGHUP");
    await eventually(async () =>
      expect((await relay.status()).feeds.map(({ name }) => name)).toEqual(Object.keys(feeds)),
    );
  }

  beforeAll(async () => {
    [primary, replica] = await Promise.all([startServer(kind, ["--max-binlog-size=64K"]), startServer(kind)]);
    for (const database of ["a", "b"]) {
      await primary.sql(
        `CREATE DATABASE ${database}; CREATE TABLE ${database}.t (id INT AUTO_INCREMENT PRIMARY KEY, v TEXT)`,
      );
    }
    await write(200);
    relay = await startRelay({ source: primary, config: withFeeds({ a: only("a") }) });
    await replicateFrom(replica, relay, login("a"));
  });

  test("one added later is built from the mirror, and its account gets it while another's replica stays connected", async () => {
    await caughtUp(replica, primary);
    const [connected] = (await relay.status()).replicas;
    await reload({ a: only("a"), b: only("b") });
    const other = await startServer(kind);
    await replicateFrom(other, relay, login("b"));
    await write();
    for (const [server, database] of [
      [replica, "a"],
      [other, "b"],
    ] as const) {
      await caughtUp(server, primary);
      expect(await checksums(server)).toEqual(await checksums(primary, database));
    }
    const { replicas } = await relay.status();
    expect(replicas.map(({ connectionId }) => connectionId)).toContain(connected?.connectionId);
    await eventually(async () =>
      expect((await relay.status()).feeds[1]).toMatchObject({ state: "following", progress: 1 }),
    );
    const logs = await (await connect(relay, login("b"))).sql("SHOW BINARY LOGS");
    expect(logs.map((row) => row.Log_name)).toEqual(
      (await primary.sql("SHOW BINARY LOGS")).map((row) => String(row.Log_name).replace("bin", "b")),
    );
  });

  test("a replica seeded by mariadb-dump --master-data just starts", async () => {
    const seeded = await startServer(kind);
    await write(3);
    const dump = await runClient("mariadb-dump", ["--master-data=2", "--single-transaction", "--databases", "a"], {
      to: primary,
      user: "root",
    });
    const [, file = "", offset] = /MASTER_LOG_FILE='(.*?)', MASTER_LOG_POS=(\d+)/.exec(dump.stdout) ?? [];
    await write(3);
    await seeded.sql(dump.stdout);
    await replicateFrom(seeded, relay, { ...login("a"), position: { file, offset: Number(offset) } });
    const same = () => eventually(async () => expect(await checksums(seeded)).toEqual(await checksums(primary, "a")));
    await same();
    expect((await replicaStatus(seeded)).Master_Log_File).toMatch(/^a\.\d+$/);
    await seeded.sql("STOP SLAVE; START SLAVE");
    await write();
    await same();
  });

  test("after kill -9 under load there is no gap and no repeat", async () => {
    let writing = true;
    const load = (async () => {
      while (writing) await Promise.all([write(2), sleep(20)]);
    })();
    for (let round = 0; round < 3; round++) {
      const gtids = async () => (await relay.status()).feeds[0]?.log.gtids;
      const before = await gtids();
      await eventually(async () => (await gtids()) !== before);
      await relay.kill();
      writing = round < 2;
      await relay.restart();
    }
    await load;
    await relay.caughtUp(primary);
    const sequences = feedTransactions(relay, "a").map(({ gtid }) => Number(gtid?.split("-")[2]));
    expect(sequences).toEqual(
      Array.from({ length: Number((await primary.gtids()).split("-")[2]) }, (_, index) => index + 1),
    );
    await caughtUp(replica, primary);
    expect(await checksums(replica)).toEqual(await checksums(primary, "a"));
  });

  test("a changed chain applies from where the log says, and a removed feed's files stay", async () => {
    await relay.caughtUp(primary);
    const served = Buffer.concat(feedFiles(relay, "a"));
    const removed = Buffer.concat(feedFiles(relay, "b"));
    const end = (await relay.status()).feeds[0]?.log.end;
    await reload({ a: only("a", "c") });
    await relay.waitForLog(`feed a: the chain has changed, and applies from ${end?.file}:${end?.offset}`);
    await primary.sql("CREATE DATABASE c; CREATE TABLE c.t (id INT); INSERT INTO c.t VALUES (1)");
    await caughtUp(replica, primary);
    expect(Object.keys(await checksums(replica)).sort()).toEqual(["a.t", "c.t"]);
    expect(Buffer.concat(feedFiles(relay, "a")).subarray(0, served.length).equals(served)).toBe(true);
    expect(Buffer.concat(feedFiles(relay, "b")).equals(removed)).toBe(true);
  });
});

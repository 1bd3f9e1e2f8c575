/** The archive on a real S3 server, behind a proxy that makes trouble. */

import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { CREATE_LEDGER, expectEachOnce, writeLedger } from "../durability/support.ts";
import { PROMOTE } from "../durability/topology.ts";
import {
  binrelay,
  caughtUp,
  checksums,
  describeEach,
  eventually,
  replicateFrom,
  startCeph,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { globalStatus, SEMISYNC_PRIMARY } from "../replication/support.ts";
import { FAULTS, startFaultyProxy } from "./faulty-proxy.ts";
import { archived, archiveSays, expectVerified, localFiles, newKeyFile, USERS } from "./support.ts";

describeEach(["mariadb-10.11"], "an archive on Ceph", (kind) => {
  let primary, standby, replica, ceph, proxy, archive, relays, env;
  const returned = [];

  /** Every third request meets the next kind of fault. */
  const makeTrouble = () => {
    let count = 0;
    proxy.choose = () => (++count % 3 === 0 ? FAULTS[(count / 3) % FAULTS.length] : undefined);
  };
  const calm = () => {
    proxy.choose = () => undefined;
  };
  const underLoad = async (server, work) => {
    const load = writeLedger(server, { writers: 2, pauseMs: 5 });
    await work();
    await load.stop();
    returned.push(...load.returned);
  };

  beforeAll(async () => {
    [ceph, primary, standby, replica] = await Promise.all([
      startCeph(),
      startServer(kind, SEMISYNC_PRIMARY),
      startServer(kind, ["--read-only"]),
      startServer(kind),
    ]);
    env = ceph.env;
    proxy = await startFaultyProxy(ceph);
    const encrypt = { identityFile: await newKeyFile() };
    archive = { url: `s3://${ceph.bucket}/a prefix/db1`, endpoint: proxy.endpoint, every: "400ms", encrypt };
    const config = { archive, retention: { maxSize: 1 }, source: { heartbeat: "200ms", plugins: ["semisync"] } };
    relays = await Promise.all([1, 2].map(() => startRelay({ source: [primary, standby], config, env })));
    await eventually(async () => (await globalStatus(primary, "Rpl_semi_sync_master_clients")) === "2");
    await primary.sql(CREATE_LEDGER);
    await replicateFrom(standby, primary);
  }, 600_000);

  test("check tries the credentials, and never prints them", async () => {
    const check = (more = {}) => binrelay(["check", "--config", relays[0].configFile], { env: { ...env, ...more } });
    expect((await check()).stdout).toMatch(/ok +access +objects can be written/);
    const { code, output } = await check({ AWS_SECRET_ACCESS_KEY: "hunter2" });
    expect([code, output]).toEqual([1, expect.stringMatching(/error +contents .*SignatureDoesNotMatch/)]);
    expect(output).not.toContain("hunter2");
  });

  test("two relays share it through cut, delayed and failed requests, and through kill -9", async () => {
    makeTrouble();
    await underLoad(primary, async () => {
      for (let turn = 0; turn < 4; turn++) {
        await sleep(700);
        await primary.sql("FLUSH BINARY LOGS");
        await sleep(100 * turn);
        await relays[turn % 2].kill();
        await relays[turn % 2].restart();
      }
    });
    for (const relay of relays) await archived(relay, primary);
    expect([...proxy.met]).toEqual(expect.arrayContaining([...FAULTS]));
    calm();
    await expectVerified(relays[0], { env });
    for (const relay of relays) await localFiles(relay, 1);
  });

  test("a store that hangs or is full delays no commit, shows in the status, and is caught up with", async () => {
    proxy.choose = () => "hang";
    const before = await globalStatus(primary, "Rpl_semi_sync_master_yes_tx");
    await underLoad(primary, () => archiveSays(relays[0], "behind"));
    expect(Number(await globalStatus(primary, "Rpl_semi_sync_master_yes_tx"))).toBeGreaterThan(Number(before) + 50);
    expect(Number(await globalStatus(primary, "Rpl_semi_sync_master_no_tx"))).toBe(0);

    proxy.choose = (method) => (method === "PUT" ? "full" : undefined);
    proxy.cut();
    await archiveSays(relays[0], "unavailable", /QuotaExceeded/);
    calm();
    for (const relay of relays) await archived(relay, primary);
    await eventually(async () =>
      expect((await relays[0].status()).archive).toMatchObject({ state: "archiving", behindBytes: 0 }),
    );
  });

  test("a replica is rebuilt from it alone, across a failover, after the sources and relays are destroyed", async () => {
    makeTrouble();
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await underLoad(standby, () => sleep(500));
    await standby.sql("FLUSH BINARY LOGS");
    await underLoad(standby, () => sleep(200));
    for (const relay of relays) await archived(relay, standby);
    const expected = await checksums(standby);
    await Promise.all([standby, ...relays].map((each) => each.kill()));
    for (const { dataDir } of relays) rmSync(dataDir, { recursive: true });

    const reader = await startRelay({ config: { archive, users: USERS }, env });
    await replicateFrom(replica, reader);
    await eventually(async () => expect(await checksums(replica)).toEqual(expected));
    await expectEachOnce(replica, returned);
    expect((await reader.status()).mirror.timeline).toBe(2);
    expect(reader.log()).not.toContain("NodeVersionSupportWarning");
  });

  test("retention prunes it", async () => {
    calm();
    await standby.restart([]);
    const relay = await startRelay({
      source: standby,
      config: { archive: { ...archive, retention: { maxSize: 1 } } },
      env,
    });
    await archived(relay, standby);
    await relay.waitForLog("retention removed 0002/bin.000002");
    await standby.sql("INSERT INTO shop.ledger VALUES (0, '')");
    await archived(relay, standby);
    expect(await expectVerified(relay, { env })).toMatchObject({ files: 1 });
  });
});

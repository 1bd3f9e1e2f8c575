/** An archive in a folder, judged by what replicas end up holding. */

import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { flipByte } from "../durability/support.ts";
import { expectOrders, insertOrders, orders, PROMOTE } from "../durability/topology.ts";
import {
  binrelay,
  caughtUp,
  checksums,
  describeEach,
  eventually,
  FIRST_POSITION,
  FLAVOURS,
  replicaStatus,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { CREATE_ORDERS, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import {
  archived,
  archiveSays,
  expectVerified,
  inFolder,
  localFiles,
  newKeyFile,
  segmentsIn,
  USERS,
} from "./support.ts";

const ROTATE = "FLUSH BINARY LOGS;";

describeEach(FLAVOURS, "an encrypted archive in a folder", (kind) => {
  let primary, standby, replica, ofFeed, relay, folder, archive, config;

  const startOver = async (server) => {
    const forget = server.flavour === "mariadb" ? "SET GLOBAL gtid_slave_pos = ''" : "DO 0";
    await server.sql(`STOP SLAVE; RESET SLAVE ALL; DROP DATABASE IF EXISTS shop; RESET MASTER; ${forget}`);
  };
  const ioError = (server, pattern) =>
    eventually(async () => expect((await replicaStatus(server)).Last_IO_Error).toMatch(pattern), 20_000);

  beforeAll(async () => {
    [primary, standby, replica, ofFeed] = await Promise.all(
      [[], ["--read-only"], [], []].map((args) => startServer(kind, args)),
    );
    ({ folder, archive } = inFolder({ encrypt: { identityFile: await newKeyFile() } }));
    config = { archive, retention: { maxSize: 1 }, source: { heartbeat: "200ms" } };
    relay = await startRelay({ source: [primary, standby], config });
    await primary.sql(`${CREATE_ORDERS}; CREATE TABLE shop.blobs (id INT PRIMARY KEY, data LONGBLOB)`);
    await replicateFrom(standby, primary);
    const large = [1, 2, 3, 4].map((id) => `(${id}, REPEAT('plain secret', 250000))`);
    await primary.sql(
      `${insertOrders(5)} ${ROTATE} INSERT INTO shop.blobs VALUES ${large}; ${insertOrders(5)} ${ROTATE}`,
    );
    await primary.sql(insertOrders(5));
    await archived(relay, primary);
    await localFiles(relay, 1);
  });

  test("serves a replica and a new feed what is no longer local, and then what is live", async () => {
    // The feed keeps its first file, whenever its replica comes.
    const feeds = { shop: { ...WITH_SHOP_FEED.feeds.shop, retention: {} } };
    await relay.restart({ config: { ...config, ...WITH_SHOP_FEED, feeds } });
    await replicateFrom(replica, relay);
    await replicateFrom(ofFeed, relay, { ...SHOP, position: FIRST_POSITION });
    await primary.sql(insertOrders(3));
    await expectOrders([replica, ofFeed], await orders(primary));
    expect(await checksums(replica)).toEqual(await checksums(primary));
    expect(await checksums(ofFeed)).toEqual(await checksums(primary));
    await ofFeed.stop();
    for (const name of segmentsIn(folder))
      expect(readFileSync(join(folder, name)).includes("plain secret")).toBe(false);
  });

  test("while the store is away keeps its files, serves on, tells a replica to retry, and then catches up", async () => {
    await archived(relay, primary);
    renameSync(folder, `${folder}.away`);
    writeFileSync(folder, "");
    await relay.restart({ config });
    await sleep(1010 - (Date.now() % 1000));
    const since = new Date().toISOString().slice(0, 19);
    await primary.sql(`${insertOrders(2)} ${ROTATE} ${insertOrders(2)}`);
    await expectOrders([replica], await orders(primary));
    await archiveSays(relay, "unavailable");
    const metrics = await (await fetch(`${relay.httpUrl}/metrics`)).text();
    expect(metrics).toContain('binrelay_archive_state{state="unavailable"} 1');
    expect(metrics).toMatch(/^binrelay_archive_behind_bytes [1-9]/m);
    expect(await (await fetch(relay.httpUrl)).text()).toContain("The archive is unavailable");
    expect(await binrelay(["status", "--data-dir", relay.dataDir])).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/Archive +unavailable/),
    });
    await relay.waitForLog("the archive still needs its oldest file");

    const exportFrom = (...from) => binrelay(["export", "--config", relay.configFile, "--output", tempDir(), ...from]);
    expect(await exportFrom()).toMatchObject({ code: 1, stderr: expect.stringContaining("archive is unavailable") });
    expect(await exportFrom("--from", since)).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Wrote 4 /) });

    await startOver(replica);
    await replicateFrom(replica, relay);
    await relay.waitForLog(/sent error 1105 .*the archive is unavailable/);
    rmSync(folder);
    renameSync(`${folder}.away`, folder);
    await expectOrders([replica], await orders(primary));
    await archived(relay, primary);
    await localFiles(relay, 1);
  });

  test("is taken up by a relay with an empty data directory, which then follows a failover", async () => {
    await caughtUp(standby, primary);
    await archived(relay, primary);
    await relay.kill();
    await primary.kill();
    rmSync(relay.dataDir, { recursive: true });
    await standby.sql(`${PROMOTE}; ${insertOrders(4)} ${ROTATE} ${insertOrders(4)}`);
    await relay.restart();
    await archived(relay, standby);
    expect((await relay.status()).mirror.timeline).toBe(2);
    await expectOrders([replica], await orders(standby));
    await expectVerified(relay);
  });

  test("is served and followed by a relay with no source, and rebuilds a replica once all else is destroyed", async () => {
    const reader = await startRelay({ config: { archive, users: USERS } });
    await startOver(replica);
    await replicateFrom(replica, reader);
    await standby.sql(`${insertOrders(2)} ${ROTATE} ${insertOrders(2)}`);
    const [expected, sums] = [await orders(standby), await checksums(standby)];
    await expectOrders([replica], expected);

    await Promise.all([reader.kill(), relay.kill(), standby.kill()]);
    for (const { dataDir } of [reader, relay]) rmSync(dataDir, { recursive: true });
    await startOver(replica);
    await reader.restart();
    await replicateFrom(replica, reader);
    await expectOrders([replica], expected);
    expect(await checksums(replica)).toEqual(sums);
    expect((await fetch(`${reader.httpUrl}/readyz`)).status).toBe(200);
  });

  test("gives export each transaction once, with the relay's configuration and without its data directory", async () => {
    const output = tempDir();
    const exported = await binrelay(["export", "--config", relay.configFile, "--output", output]);
    expect(exported.code, exported.output).toBe(0);
    const files = readdirSync(output)
      .filter((name) => /\.\d+$/.test(name))
      .sort();
    const { stdout } = await binrelay([
      "inspect",
      "--table",
      "shop.orders",
      ...files.map((name) => join(output, name)),
    ]);
    expect(stdout.match(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(?!:)/g).sort()).toEqual(await orders(replica));
  });

  test("names an object that is damaged or missing, or that the key does not open, and serves none of it", async () => {
    const name = segmentsIn(folder).find((each) => each.startsWith("0001/bin.000002/"));
    const reader = await startRelay({ config: { archive, users: USERS } });
    const expectRefused = async (words) => {
      const { code, stdout } = await binrelay(["verify", "--config", reader.configFile]);
      expect([code, stdout]).toEqual([1, expect.stringContaining(words)]);
      await startOver(replica);
      await replicateFrom(replica, reader);
      await ioError(replica, words);
    };
    flipByte(join(folder, name), 300);
    await expectRefused(`${name} cannot be decrypted`);
    rmSync(join(folder, name));
    await expectRefused(`${name} is missing`);

    reader.writeConfig({
      archive: { ...archive, encrypt: { identityFile: await newKeyFile() } },
      users: USERS,
      dataDir: tempDir(),
    });
    const { code, stdout } = await binrelay(["check", "--config", reader.configFile]);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/error +keys +.*0001\/bin.000001\/0+\.zst\.age cannot be decrypted/),
    ]);
  });
});

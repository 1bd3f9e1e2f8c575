/** Primaries whose binlog is not the default kind. */

import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  appliedPosition,
  checksums,
  describeEach,
  eventually,
  FIRST_POSITION,
  MARIADB_KINDS,
  MYSQL_KINDS,
  replicateFrom,
  runClient,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import {
  binlogNames,
  CREATE_ORDERS,
  expectExactMirror,
  expectSameTables,
  INSERT_ORDER,
  SHOP,
  WITH_SHOP_FEED,
} from "./support.ts";

/** Replicas of the mirror and of a feed follow a rotation, and resume in mid-file after a restart of the relay. */
async function relayAndResume(primary, { gtids, replicaArgs = [] }) {
  const [replica, filtered] = await Promise.all([1, 2].map(() => startServer(primary.kind, replicaArgs)));
  await primary.sql(`${CREATE_ORDERS}; INSERT INTO shop.orders (note) VALUES ('in plain words')`);
  const relay = await startRelay({ source: primary, config: WITH_SHOP_FEED });
  await replicateFrom(replica, relay, { position: FIRST_POSITION });
  await replicateFrom(filtered, relay, { ...SHOP, position: gtids ? undefined : FIRST_POSITION });
  await primary.sql(`FLUSH BINARY LOGS; ${INSERT_ORDER}`);
  await expectSameTables(replica, primary);

  await relay.restart();
  await primary.sql(INSERT_ORDER);
  await expectSameTables(replica, primary);
  // Without GTIDs, nothing tells how far a feed's replica is but its rows.
  await eventually(async () => expect(await checksums(filtered)).toEqual(await checksums(primary)));
  return { relay, replica };
}

describeEach(MARIADB_KINDS, "a primary with an encrypted binlog", (kind) => {
  test("is mirrored decrypted, at the same offsets", async () => {
    const keys = join(tempDir(), "keys");
    writeFileSync(keys, `1;${randomBytes(32).toString("hex")}\n`);
    const primary = await startServer(kind, [
      "--plugin-load-add=file_key_management",
      `--file-key-management-filename=${keys}`,
      "--encrypt-binlog",
    ]);
    const { relay, replica } = await relayAndResume(primary, { gtids: true });

    expect(readFileSync(join(primary.binlogDir, "bin.000001")).includes("in plain words")).toBe(false);
    const decoded = await runClient("mariadb-binlog", ["--verbose", "bin.000001"], { kind, cwd: relay.mirrorDir });
    expect(decoded).toMatchObject({ code: 0, stdout: expect.stringContaining("@2='in plain words'") });
    await eventually(async () => expect(await appliedPosition(replica)).toEqual(await primary.position()));
    await relay.caughtUp(primary);
  });
});

describeEach(MYSQL_KINDS, "a primary with neither GTIDs nor checksums", (kind) => {
  test("is relayed by position", async () => {
    const args = ["--gtid-mode=OFF", "--binlog-checksum=NONE"];
    const primary = await startServer(kind, args);
    const { relay } = await relayAndResume(primary, { gtids: false, replicaArgs: args });
    await expectExactMirror(relay, primary);
  });
});

describeEach(["mariadb-10.11"], "a primary whose numbers grow a digit or pass 2^53", (kind) => {
  test("is relayed in order, in each of its GTID domains", async () => {
    const [primary, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await primary.sql(`RESET MASTER TO 999999; SET gtid_seq_no = 9007199254740990; ${CREATE_ORDERS}`);
    const relay = await startRelay({ source: primary });
    await primary.sql(`FLUSH BINARY LOGS; SET gtid_domain_id = 4294967295; ${INSERT_ORDER}`);
    await relay.caughtUp(primary);

    for (const domain of [0, 10, 0, 9]) {
      await replicateFrom(replica, relay);
      await primary.sql(`SET gtid_domain_id = ${domain}; ${INSERT_ORDER}`);
      await expectSameTables(replica, primary);
      if (domain === 10) await relay.restart();
    }
    expect(binlogNames(relay.mirrorDir)).toEqual(["bin.1000000", "bin.999999"]);
    expect(await relay.sql("SHOW BINARY LOGS")).toEqual(await primary.sql("SHOW BINARY LOGS"));
    await expectExactMirror(relay, primary);
  });
});

/** A source that is reconfigured while the relay streams from it. */

import { beforeAll, expect, test } from "vitest";
import {
  available,
  binrelay,
  clockShiftedBy,
  describeEach,
  eventually,
  isMariadb,
  MYSQL_KINDS,
  mysqlAtLeast,
  replicateFrom,
  SEMISYNC_KINDS,
  sourceUrl,
  startProxy,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  expectExactMirror,
  expectSameTables,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  semisyncAttached,
} from "../replication/support.ts";
import { metric, pluginSays, sourceShows, warningOf } from "./support.ts";

const answers = (relay, name, value) =>
  eventually(async () => expect(await relay.value(`SELECT @@global.${name}`)).toBe(value), 20_000);

describeEach(SEMISYNC_KINDS, "semi-sync that is switched on the source", (kind) => {
  let primary, relay;
  const setSemisync = (value) => primary.sql(`SET GLOBAL rpl_semi_sync_master_enabled = ${value}`);

  async function expectAcknowledging() {
    await sourceShows(relay, { semisync: true, ...pluginSays(/^acknowledging/) });
    expect(await metric(relay, "source_semisync")).toBe(1);
    const before = Number(await globalStatus(primary, "Rpl_semi_sync_master_yes_tx"));
    await primary.sql(INSERT_ORDER);
    expect(Number(await globalStatus(primary, "Rpl_semi_sync_master_yes_tx"))).toBe(before + 1);
  }

  beforeAll(async () => {
    primary = await startServer(kind, SEMISYNC_PRIMARY.slice(1));
    await primary.sql(CREATE_ORDERS);
    relay = await startRelay({ source: primary, flags: ["--semisync"] });
    await relay.caughtUp(primary);
  });

  test("is followed on, off and on again, in the status, the log and the metrics", async () => {
    await sourceShows(relay, { state: "streaming", semisync: false, ...pluginSays(/is OFF/) });
    await setSemisync("ON");
    await expectAcknowledging();
    await setSemisync("OFF");
    await sourceShows(relay, { semisync: false, ...pluginSays(/is OFF/) });
    expect(await metric(relay, "source_semisync")).toBe(0);
    await setSemisync("ON");
    await expectAcknowledging();
    await relay.waitForLog(/is OFF[\s\S]*acknowledging[\s\S]*is OFF[\s\S]*acknowledging/);
  });

  test("is shown as off while the source has stopped waiting", async () => {
    await relay.stop();
    await setSemisync("ON");
    // It holds each acknowledgement for a replica that never comes, for longer than the source waits.
    const source = { plugins: [{ semisync: { replicas: 1, timeout: "4s" } }] };
    relay = await startRelay({ source: primary, config: { source } });
    await relay.caughtUp(primary);
    await sourceShows(relay, { semisync: true });
    await primary.sql(`SET GLOBAL rpl_semi_sync_master_timeout = 50; ${INSERT_ORDER}`);
    await sourceShows(relay, { semisync: false, ...pluginSays(/timed out/) });
    await sourceShows(relay, { semisync: true });
  });
});

describeEach(
  SEMISYNC_KINDS.filter((kind) => !isMariadb(kind)),
  "a semi-sync plugin that is installed while the relay streams",
  (kind) => {
    test.each([...(mysqlAtLeast(kind, "8.4") ? [] : ["master"]), ...(mysqlAtLeast(kind, "8.0.26") ? ["source"] : [])])(
      "as rpl_semi_sync_%s has the very next commit acknowledged",
      async (role) => {
        // Naming one plugin keeps the harness from loading the others.
        const replicaSide = role === "master" ? "slave" : "replica";
        const primary = await startServer(kind, [`--plugin-load-add=semisync_${replicaSide}.so`]);
        await primary.sql(CREATE_ORDERS);
        const relay = await startRelay({ source: primary, flags: ["--semisync"] });
        await sourceShows(relay, { state: "streaming", semisync: false, ...pluginSays(/install/) });

        const plugin = `rpl_semi_sync_${role}`;
        await primary.sql(`INSTALL PLUGIN ${plugin} SONAME 'semisync_${role}.so'; SET GLOBAL ${plugin}_enabled = ON`);
        await primary.sql(INSERT_ORDER);
        expect(await globalStatus(primary, `${plugin}_yes_tx`)).toBe("1");
        expect(await globalStatus(primary, `${plugin}_no_tx`)).toBe("0");
        await sourceShows(relay, { semisync: true, connections: 2, ...pluginSays(/^acknowledging/) });

        await primary.sql(`SET GLOBAL ${plugin}_enabled = OFF`);
        await sourceShows(relay, { semisync: false, ...pluginSays(new RegExp(`${plugin}_enabled is OFF`)) });
      },
    );
  },
);

describeEach(MYSQL_KINDS, "gtid_mode that is switched online", (kind) => {
  test("reaches the replicas of two tiers of relays, as it does one attached directly", async () => {
    const start = () => startServer(kind, ["--gtid-mode=OFF"]);
    const [primary, behind, direct] = await Promise.all([start(), start(), start()]);
    const upper = await startRelay({ source: primary });
    const lower = await startRelay({ source: upper });
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    await lower.caughtUp(primary);
    const position = { file: "bin.000001", offset: 4 };
    await replicateFrom(behind, lower, { position });
    await replicateFrom(direct, primary, { position });
    for (const replica of [behind, direct]) await expectSameTables(replica, primary);

    for (const mode of ["OFF_PERMISSIVE", "ON_PERMISSIVE", "ON"]) {
      for (const server of [primary, behind, direct]) await server.sql(`SET GLOBAL gtid_mode = ${mode}`);
      await answers(lower, "gtid_mode", mode);
    }
    await replicateFrom(behind, lower);
    await replicateFrom(direct, primary);
    await primary.sql(INSERT_ORDER);
    for (const replica of [behind, direct]) await expectSameTables(replica, primary);
    await upper.waitForLog("has changed: gtid_mode is now ON\n");
  });
});

describeEach(["mariadb-10.11", "mysql-5.7"], "a source that changes", (kind) => {
  let primary;
  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(CREATE_ORDERS);
  });

  test("has its settings answered by the relay, also after both have stopped", async () => {
    const link = await startProxy(primary);
    const relay = await startRelay({ source: link });
    await sourceShows(relay, { state: "streaming", writable: true });
    await primary.sql("SET GLOBAL binlog_row_image = MINIMAL, GLOBAL binlog_checksum = NONE, GLOBAL read_only = ON");
    await answers(relay, "binlog_row_image", "MINIMAL");
    await answers(relay, "binlog_checksum", "NONE");
    await sourceShows(relay, { writable: false, connections: 1 });
    expect(await metric(relay, "source_writable")).toBe(0);
    link.pointAt(undefined);
    await relay.restart();
    expect(await relay.value("SELECT @@global.binlog_row_image")).toBe("MINIMAL");
    await primary.sql("SET GLOBAL binlog_row_image = FULL, GLOBAL binlog_checksum = CRC32, GLOBAL read_only = OFF");
  });

  test("is followed under a new server id", async () => {
    const relay = await startRelay({ source: primary });
    await sourceShows(relay, { state: "streaming", serverId: primary.serverId });
    await primary.sql("SET GLOBAL server_id = 4711");
    await sourceShows(relay, { state: "streaming", serverId: 4711 });
    await (await primary.session()).sql(INSERT_ORDER);
    await expectExactMirror(relay, primary);
    await primary.sql(`SET GLOBAL server_id = ${primary.serverId}`);
  });

  test("is not confused with another server that its address has come to lead to", async () => {
    const [link, other] = await Promise.all([startProxy(primary), startServer(kind, ["--binlog-row-image=NOBLOB"])]);
    const relay = await startRelay({ source: link });
    await relay.caughtUp(primary);
    link.pointAt(other);
    await eventually(async () => {
      const ids = await primary.sql(
        "SELECT id FROM information_schema.processlist WHERE user = 'repl' AND command = 'Sleep'",
      );
      for (const { id } of ids) await primary.sql(`KILL ${id}`);
      expect((await relay.status()).source).toMatchObject(warningOf(/leads to another server/));
    });
    expect(await relay.value("SELECT @@global.binlog_row_image")).toBe("FULL");
    await sourceShows(relay, { state: "streaming", serverId: primary.serverId, connections: 1 });
  });

  test("is left for its successor once it is read-only, with no word to the relay", async () => {
    const [old, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [old, standby] });
    await old.sql(CREATE_ORDERS);
    await relay.caughtUp(old);
    await replicateFrom(standby, relay);
    await old.sql("SET GLOBAL read_only = ON");
    await expectSameTables(standby, old);
    await standby.sql(`STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = OFF; ${INSERT_ORDER}`);
    await sourceShows(relay, { state: "streaming", serverId: standby.serverId });
    await relay.caughtUp(standby);
  });

  testWhere(kind === "mysql-5.7")("does not count as writable with innodb_read_only", async () => {
    const reader = await startServer(kind);
    await reader.restart(["--innodb-read-only", "--gtid-mode=OFF"]);
    const relay = await startRelay({ source: [reader, primary] });
    await sourceShows(relay, { state: "streaming", serverId: primary.serverId });
    const { stdout } = await binrelay(["check", "--json", "--source", reader.url]);
    expect(JSON.parse(stdout).sources[0].role).toBe("read-only");
  });
});

describeEach(["mariadb-10.11"], "an account with limits", (kind) => {
  let primary;
  const account = async (user, limit) => {
    await primary.sql(`SET sql_log_bin = 0; CREATE USER ${user} IDENTIFIED BY 'pw' WITH ${limit};
      GRANT REPLICATION SLAVE ON *.* TO ${user}; SET sql_log_bin = 1`);
    return sourceUrl(primary, { user, password: "pw" });
  };
  const alter = (user, limit) => primary.sql(`SET STATEMENT sql_log_bin = 0 FOR ALTER USER ${user} WITH ${limit}`);
  const connectionsOf = (user) =>
    primary.value("SELECT COUNT(*) FROM information_schema.processlist WHERE user = ?", [user]);

  beforeAll(async () => {
    primary = await startServer(kind, SEMISYNC_PRIMARY.slice(1));
  });

  test("keeps its one connection streaming, and semi-sync is then judged by the stream", async () => {
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON");
    const relay = await startRelay({ source: await account("one", "MAX_USER_CONNECTIONS 2"), flags: ["--semisync"] });
    await semisyncAttached(primary);
    await alter("one", "MAX_USER_CONNECTIONS 1");
    await sourceShows(relay, warningOf(/for want of a second connection.*max_user_connections/));
    await primary.sql(CREATE_ORDERS);
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
    // Only a commit that arrives within the second of its timestamp shows it.
    await eventually(async () => {
      await primary.sql(INSERT_ORDER);
      expect((await relay.status()).source.semisync).toBe(false);
    });
    await primary.sql(`SET GLOBAL rpl_semi_sync_master_enabled = ON; ${INSERT_ORDER}`);
    await sourceShows(relay, { state: "streaming", semisync: true, connections: 1 });
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
    expect(relay.log().match(/second connection/g)).toHaveLength(1);
  });

  test("holds no second connection if it has few, and is watched all the same", async () => {
    const relay = await startRelay({ source: await account("few", "MAX_USER_CONNECTIONS 3") });
    await relay.caughtUp(primary);
    await primary.sql("SET GLOBAL binlog_row_image = MINIMAL");
    await relay.waitForLog("binlog_row_image is now MINIMAL");
    await eventually(async () => (await connectionsOf("few")) === 1);
  });

  test("is told by check that one connection is too few to start with", async () => {
    const url = await account("single", "MAX_USER_CONNECTIONS 1");
    const { stdout } = await binrelay(["check", "--json", "--source", url]);
    const finding = JSON.parse(stdout).sources[0].findings.find(({ topic }) => topic === "connections");
    expect(finding.level).toBe("error");
    const relay = await startRelay({ source: url });
    await sourceShows(relay, { state: "waiting", reason: expect.stringContaining("max_user_connections") });
    await primary.sql(finding.fix);
    await relay.caughtUp(primary);
  });

  test("does not have its queries for the hour used up", async () => {
    const relay = await startRelay({ source: await account("hourly", "MAX_QUERIES_PER_HOUR 100") });
    await sourceShows(relay, { state: "streaming", ...warningOf(/hourly limit/) });
    await eventually(async () => (await connectionsOf("hourly")) === 1);
  });
});

describeEach(["mariadb-10.11"], "a source whose clock is wrong", (kind) => {
  test.skipIf(!available("libfaketime"))("has its offset known to every tier, as it changes", async () => {
    const offsetIs = (relay, seconds) =>
      eventually(async () => {
        expect(Math.abs((await metric(relay, "source_clock_offset_seconds")) - seconds)).toBeLessThan(2);
      }, 20_000);
    const primary = await startServer(kind, [], { env: await clockShiftedBy(-7200) });
    const upper = await startRelay({ source: primary });
    const lower = await startRelay({ source: upper });
    await offsetIs(upper, -7200);
    await offsetIs(lower, -7200);

    await primary.restart([], { env: await clockShiftedBy(600) });
    await offsetIs(lower, 600);
    await lower.waitForLog(/its clock is now \d+ s ahead/);
    expect((await lower.status()).source.connections).toBe(1);
    await Promise.all([primary.stop(), upper.stop()]);
    await upper.restart();
    await offsetIs(upper, 600);
  });
});

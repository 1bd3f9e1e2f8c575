import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Command, encodeCommand, encodeDump } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import { lacks, openPage, promtoolComplaints } from "../../packages/relay/src/admin/testing/tools.ts";
import { makeAuthority } from "../access/certificates.ts";
import { rawLogin } from "../access/raw-client.ts";
import {
  binrelay,
  caughtUp,
  connect,
  describeEach,
  eventually,
  MARIADB_KINDS,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { globalStatus, SEMISYNC_PRIMARY } from "../replication/support.ts";

const config = {
  source: { plugins: ["semisync"] },
  feeds: { shop: { plugins: [{ filter: { include: ["shop"] } }] } },
  users: [{ name: REPL.user, password: REPL.password, feed: "shop" }],
};

describeEach(MARIADB_KINDS.slice(0, 1), "operating a relay", (kind) => {
  let primary, replica, relay;
  const command = (...args) => binrelay([...args, "--config", relay.configFile]);
  const reload = async (answer) => {
    const seen = relay.log().length;
    relay.signal("SIGHUP");
    await eventually(() => expect(relay.log().slice(seen)).toContain(answer));
    return relay.log().slice(seen);
  };

  beforeAll(async () => {
    [primary, replica] = await Promise.all([startServer(kind, SEMISYNC_PRIMARY), startServer(kind)]);
    relay = await startRelay({ source: primary, config });
    await replicateFrom(replica, relay);
    await relay.caughtUp(primary);
    await primary.sql("CREATE DATABASE shop; CREATE DATABASE other; CREATE TABLE shop.t (id INT)");
    await caughtUp(replica, primary);
  });

  test("status shows what the primary and the replica say of themselves", async () => {
    const { file, offset } = await primary.position();
    const { code, stdout } = await command("status");
    expect(stdout).toMatch(new RegExp(`Source +streaming, 127.0.0.1:${primary.port}, .*semi-sync`));
    expect(stdout).toMatch(new RegExp(`Mirror +${file}:${offset}.*\\nGTIDs +${await primary.gtids()}\\n`));
    expect(stdout).toMatch(new RegExp(`${replica.serverId} +repl +shop +gtid`));
    expect([code, (await fetch(`${relay.httpUrl}/readyz`)).status]).toEqual([0, 200]);
  });

  test.skipIf(lacks("promtool"))("metrics pass promtool and count commits", async () => {
    const scrape = async () => (await fetch(`${relay.httpUrl}/metrics`)).text();
    const count = async () => Number(/^binrelay_source_transactions_total (\d+)/m.exec(await scrape())[1]);
    const before = await count();
    await primary.sql("INSERT INTO shop.t VALUES (1); INSERT INTO shop.t VALUES (2)");
    await relay.caughtUp(primary);
    expect(await count()).toBe(before + 2);
    expect(promtoolComplaints(await scrape())).toBe("");
  });

  test.skipIf(lacks("chromium"))("the dashboard follows the primary without a reload", async () => {
    const { page, problems } = await openPage(relay.httpUrl);
    await primary.sql("INSERT INTO shop.t VALUES (3)");
    const { file, offset } = await primary.position();
    await page.getByRole("heading", { name: `${file}:${offset}` }).waitFor();
    await page.getByRole("img", { name: "Ack latency" }).waitFor();
    expect(await page.locator("tbody tr").textContent()).toContain(String(replica.serverId));
    expect(problems).toEqual([]);
  });

  test("a halted feed says why, and goes on with the operator's decision", async () => {
    await primary.sql("CREATE TABLE other.moved (id INT); RENAME TABLE other.moved TO shop.moved");
    const gtid = await primary.gtids();
    await primary.sql("INSERT INTO shop.t VALUES (4)");
    await eventually(async () => expect((await relay.status()).feeds[0].state).toBe("halted"));
    expect(await command("status")).toMatchObject({ code: 3, stdout: expect.stringContaining(`halted at ${gtid}`) });

    expect((await command("feed", "resume", "shp")).stderr).toContain('did you mean "shop"?');
    expect(await command("feed", "resume", "shop")).toMatchObject({
      code: 3,
      stdout: expect.stringContaining("RENAME"),
    });
    expect((await command("feed", "resume", "shop", "--drop", "--transaction", gtid)).code).toBe(0);
    await caughtUp(replica, primary);
    expect(await replica.value("SELECT MAX(id) FROM shop.t")).toBe(4);
  });

  test("SIGHUP adds accounts and feeds, keeps replicas, and names what needs a restart", async () => {
    const [{ connectionId }] = (await relay.status()).replicas;
    const login = () => connect(relay, { user: "late", password: "pw" });
    const users = [...config.users, { name: "late", password: "pw", feed: "other" }];
    const feeds = { ...config.feeds, other: { plugins: [{ filter: { include: ["other"], onAmbiguous: "drop" } }] } };

    relay.writeConfig({ ...config, users, feeds, retension: { maxAge: "1d" } });
    expect(await reload("reload refused")).toContain('did you mean "retention"?');
    await expect(login()).rejects.toMatchObject({ errno: 1045 });

    relay.writeConfig({ ...config, users, feeds });
    expect(await reload("reloaded the configuration")).not.toContain("restart");
    await relay.caughtUp(primary);
    expect((await (await login()).sql("SHOW MASTER STATUS"))[0].File).toMatch(/^other\./);

    const source = { plugins: [{ semisync: { replicas: 1 } }] };
    relay.writeConfig({ source, users, feeds, durability: "write" });
    expect(await reload("reloaded the configuration")).toContain("changes to durability, source need a restart");
    expect(await relay.status()).toMatchObject({ durability: "fsync", replicas: [{ connectionId }] });
  });

  test("SIGHUP drops the connections of a feed that is gone, and no others", async () => {
    const users = [...config.users, { name: "brief", password: "pw", feed: "brief" }];
    relay.writeConfig({ ...config, users, feeds: { ...config.feeds, brief: { plugins: [] } } });
    await reload("reloaded the configuration");
    const [{ connectionId }] = (await relay.status()).replicas;
    const login = () => connect(relay, { user: "brief", password: "pw" });
    const [idle, dumping] = await Promise.all([login(), rawLogin(relay, { user: "brief", password: "pw" })]);
    await dumping.ask(encodeCommand(Command.query, "SET @master_binlog_checksum = 'CRC32'"));
    await dumping.ask(encodeDump({ serverId: 77, flags: 0, file: "", offset: 4 }));
    expect((await relay.status()).replicas).toHaveLength(2);

    relay.writeConfig(config);
    expect(await reload("reloaded the configuration")).toContain("dropping brief");
    await expect(idle.value("SELECT 1")).rejects.toThrow();
    while (await dumping.read());
    await expect(login()).rejects.toMatchObject({ errno: 1045 });
    expect((await relay.status()).replicas).toMatchObject([{ connectionId }]);
  });

  test("SIGHUP takes a certificate renewed in place, once its key is there too", async () => {
    const [old, next] = await Promise.all([makeAuthority("old"), makeAuthority("next")]);
    const [tls, renewed] = await Promise.all([old, next].map((by) => by.issue("relay", "IP:127.0.0.1")));
    const trusting = ({ ca }) => connect(relay, { ssl: { ca: readFileSync(ca, "utf8") } });
    relay.writeConfig({ ...config, tls });
    await reload("reloaded the configuration");

    copyFileSync(renewed.cert, tls.cert);
    expect(await reload("reload refused")).toContain("not the key of that certificate");
    const earlier = await trusting(old);

    copyFileSync(renewed.key, tls.key);
    await reload("reloaded the configuration");
    await expect(trusting(old)).rejects.toThrow(/certificate/);
    expect([await earlier.value("SELECT 1"), await (await trusting(next)).value("SELECT 2")]).toEqual([1, 2]);
  });

  test("STOP SLAVE holds the primary's commits until START SLAVE", async () => {
    relay.writeConfig({ ...config, users: [...config.users, { name: "admin", password: "pw", admin: true }] });
    await reload("reloaded the configuration");
    const admin = await connect(relay, { user: "admin", password: "pw" });
    const count = async (name) => Number(await globalStatus(primary, `Rpl_semi_sync_master_${name}`));
    const [acknowledged, unacknowledged] = [await count("yes_tx"), await count("no_tx")];

    await admin.sql("STOP SLAVE");
    const commit = (await primary.session()).sql("INSERT INTO shop.t VALUES (100)");
    await eventually(async () => (await count("wait_sessions")) === 1 && (await count("clients")) === 0);
    expect(await primary.value("SELECT COUNT(*) FROM shop.t WHERE id = 100")).toBe(0);
    expect((await fetch(`${relay.httpUrl}/readyz`)).status).toBe(503);

    await admin.sql("START SLAVE");
    await commit;
    expect([await count("yes_tx"), await count("no_tx")]).toEqual([acknowledged + 1, unacknowledged]);
  });

  test("verify passes a live directory, and names the file and offset of a changed byte", async () => {
    const [event] = (await primary.sql("SHOW BINLOG EVENTS")).filter(({ Info }) => Info.includes("CREATE DATABASE"));
    await primary.sql("FLUSH BINARY LOGS; INSERT INTO shop.t VALUES (5)");
    await relay.caughtUp(primary);
    const report = JSON.parse((await command("verify", "--json")).stdout);
    expect(report).toMatchObject({ ok: true });
    expect(report.logs[0]).toMatchObject({ log: "mirror", files: 2, gtids: await primary.gtids() });

    const path = join(relay.mirrorDir, "bin.000001");
    const bytes = readFileSync(path);
    bytes[event.Pos + 40] ^= 1;
    writeFileSync(path, bytes);
    const { code, stdout } = await binrelay(["verify", relay.dataDir]);
    expect(stdout).toMatch(new RegExp(`bin\\.000001.*\\b${event.Pos}\\b`));
    expect(code).toBe(1);
  });
});

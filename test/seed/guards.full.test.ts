/** What `seed` and `compare` refuse, and what they leave behind when they are cut short. */

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, beforeEach, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  checkpointed,
  describeEach,
  eventually,
  NEWEST_MYSQL,
  replicaStatus,
  sourceUrl,
  startProxy,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { asRoot, begin, COPY, compare, configWith, doubled, empty, ok, rowsOf, seed } from "./support.ts";

describeEach(["mariadb-10.11", NEWEST_MYSQL], "seeding", (kind) => {
  let source, replica, relay;
  const job = () => ({ relay, from: source, to: replica });
  const threads = async () => {
    const { Slave_IO_Running, Slave_SQL_Running } = await replicaStatus(replica);
    return [Slave_IO_Running, Slave_SQL_Running];
  };
  const waitFor = (server, state) =>
    eventually(
      async () =>
        (await server.value("SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE ?", [state])) > 0,
    );

  /** Starts a seed and holds it in the middle of its first table, `a_large`, by freezing its link to the replica. */
  async function heldSeed() {
    const link = await startProxy(replica);
    const held = link.freezeAfter(1 << 20, "up");
    const running = begin("seed", { ...job(), to: asRoot(link) }, "--parallel", "1");
    await held;
    return { running, link };
  }

  beforeAll(async () => {
    [source, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await source.sql(`CREATE DATABASE shop; USE shop;
      CREATE TABLE a_large (id INT AUTO_INCREMENT PRIMARY KEY, body TEXT);
      INSERT INTO a_large (body) VALUES (REPEAT('x', 2000)); ${doubled("a_large", "body", 12)}
      CREATE TABLE cards (number INT); CREATE TABLE y (n INT); CREATE TABLE z (n INT);
      INSERT INTO y VALUES (1); INSERT INTO z VALUES (2);
      CREATE VIEW numbers AS SELECT number FROM cards;
      CREATE USER app; CREATE DEFINER = app PROCEDURE tidy () DO 1; FLUSH BINARY LOGS`);
    await checkpointed(source);
    const config = configWith({ filter: { include: ["shop"], exclude: ["shop.cards"] } });
    relay = await startRelay({
      source,
      config: { ...config, source: { from: "oldest" }, feeds: { copy: { ...config.feeds.copy, from: "current" } } },
    });
    await relay.caughtUp(source);
  });
  beforeEach(() => empty(replica));

  test("names the GRANT that an account lacks, and that GRANT is enough", async () => {
    await source.sql("CREATE USER reader IDENTIFIED BY 'a-secret'");
    const weak = { ...job(), from: sourceUrl(source, { user: "reader", password: "a-secret" }) };
    const { code, stderr } = await seed(weak);
    expect([code, stderr.includes("a-secret"), await rowsOf(replica)]).toEqual([1, false, {}]);
    await source.sql(String(/GRANT .*;/.exec(stderr)));
    await ok(seed(weak));
  });

  test("lists what cannot be carried over before it writes anything", async () => {
    const [before] = (await ok(seed(job()))).stderr.split("rows/s");
    expect(before).toMatch(/view shop\.numbers is left out: it reads table shop\.cards/);
    expect(before).toMatch(/procedure shop\.tidy (cannot be used|is left out).*app@%/);
  });

  test("refuses a target that has one of the tables, and the source itself", async () => {
    await replica.sql("CREATE DATABASE shop; CREATE TABLE shop.z (mine INT); INSERT INTO shop.z VALUES (7)");
    const [held, position] = [await rowsOf(replica), await source.position()];
    expect((await seed(job())).stderr).toContain("already has table shop.z");
    expect((await seed({ ...job(), to: source })).stderr).toContain("nothing is written there");
    expect([await rowsOf(replica), await source.position()]).toEqual([held, position]);
  });

  test.each(["to", "from"])("writes nothing if the address of --%s moves between its sessions", async (side) => {
    const [held, first, next] = [await rowsOf(source), ...(side === "to" ? [replica, source] : [source, replica])];
    const balancer = await startProxy(first);
    const greeted = balancer.freezeAfter(1);
    const running = begin("seed", { ...job(), [side]: asRoot(balancer) });
    await greeted;
    balancer.pointAt(next);
    balancer.thaw();
    expect(await running.exited).toMatchObject({ code: 1, stderr: expect.stringContaining("leads to another server") });
    expect([await rowsOf(replica), await rowsOf(source)]).toEqual([{}, held]);
  });

  test("without --from, reads no other server than the source that it found", async () => {
    const [address, configFile] = [await startProxy(source), join(tempDir(), "binrelay.yaml")];
    writeFileSync(configFile, readFileSync(relay.configFile, "utf8").replace(source.url, asRoot(address)));
    const greeted = address.freezeAfter(1);
    const running = binrelay(["seed", "--config", configFile, "--user", COPY.user, "--to", asRoot(replica)]);
    await greeted;
    address.pointAt(replica);
    address.thaw();
    expect(await running).toMatchObject({ code: 1, stderr: expect.stringContaining("leads to another server") });
  });

  test("when killed leaves no replica running, and can be run again", async () => {
    const { running, link } = await heldSeed();
    await running.stop("SIGKILL");
    link.cut();
    expect(await replica.sql("SHOW SLAVE STATUS")).toEqual([]);
    await ok(seed(job()));
    await ok(compare(job()));
    expect(Object.keys(await rowsOf(replica)).sort()).toEqual(["shop.a_large", "shop.y", "shop.z"]);
  });

  test.each([
    ["a swap of names", "RENAME TABLE y TO spare, z TO y, spare TO z"],
    ["a new column", "ALTER TABLE z ADD later INT"],
  ])("fails at %s during the snapshot", async (_, ddl) => {
    const { running, link } = await heldSeed();
    await source.sql(ddl).finally(link.thaw);
    expect(await running.exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/shop\.[yz] was .* during the snapshot/),
    });
    expect(await replica.sql("SHOW SLAVE STATUS")).toEqual([]);
  });

  test("compare lets the replica go on when it is interrupted", async () => {
    await ok(seed(job()));
    await replica.sql("STOP SLAVE; CHANGE MASTER TO MASTER_DELAY = 600; START SLAVE");
    await source.sql("INSERT INTO y (n) VALUES (3)");
    const running = begin("compare", job());
    await eventually(async () => (await replicaStatus(replica)).Until_Condition !== "None");
    await waitFor(replica, "%DELAY%");
    expect((await running.stop("SIGINT")).code).toBe(130);
    expect((await replicaStatus(replica)).Until_Condition).toBe("None");
    await eventually(async () => expect(await threads()).toEqual(["Yes", "Yes"]));
    await replica.sql("STOP SLAVE; CHANGE MASTER TO MASTER_DELAY = 0; START SLAVE");
    await source.sql("INSERT INTO y (n) VALUES (4)");
    await caughtUp(replica, source);
    expect(await threads()).toEqual(["Yes", "Yes"]);
  });
});

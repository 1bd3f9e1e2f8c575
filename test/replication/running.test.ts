/** Starting and stopping `binrelay run`: its flags, its identity, and what it says when something is wrong. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  BINRELAY,
  binrelay,
  caughtUp,
  checksums,
  describeEach,
  eventually,
  freePort,
  HOST,
  REPL,
  replicateFrom,
  sourceUrl,
  start,
  startProxy,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { CREATE_ORDERS, expectExactMirror, INSERT_ORDER } from "./support.ts";

const STACK_TRACE = /^\s+at /m;

/** The relay need not exit, since a source may come right. */
async function expectOneClearLine(url, pattern) {
  const relay = start([...BINRELAY, "run", "--source", url, "--listen", `${HOST}:0`, "--data-dir", tempDir()]);
  await relay.waitFor(pattern);
  const { output } = await relay.stop();
  expect(output.split("\n").filter((line) => pattern.test(line))).toHaveLength(1);
  expect(output).not.toMatch(STACK_TRACE);
  expect(output).not.toContain(new URL(url).password);
}

test.each([
  ["a wrong value", "durability: sometimes", [/durability/, /fsync/]],
  ["an unknown key", "retension: {}", [/retension/, /retention/]],
  ["a plugin in the wrong chain", "feeds: { a: { plugins: [{ semisync: {} }] } }", [/semisync/, /source\.plugins/]],
])("%s in the configuration is named with its line and what was expected", async (_, line, patterns) => {
  const file = join(tempDir(), "binrelay.yaml");
  writeFileSync(file, `source:\n  urls: ["${sourceUrl({ port: await freePort() })}"]\ndataDir: data\n${line}\n`);
  const { code, stderr } = await binrelay(["run", "--config", file]);
  expect(code).toBe(2);
  for (const pattern of [/binrelay\.yaml:4\b|line 4\b/, ...patterns]) expect(stderr).toMatch(pattern);
  expect(stderr).not.toMatch(STACK_TRACE);
});

test("an unreachable source gives one clear line", async () => {
  const port = await freePort();
  await expectOneClearLine(sourceUrl({ port }), new RegExp(`${HOST}:${port}.*refused`, "i"));
});

describeEach(["mariadb-10.11", "mysql-5.7"], "a source that cannot be used", (kind) => {
  let primary;

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql("CREATE USER nobody@'%' IDENTIFIED BY 'no-rights'");
  });

  test("gives one clear line for a wrong password", () =>
    expectOneClearLine(sourceUrl(primary, { ...REPL, password: "mistyped" }), /access denied/i));

  test("gives one clear line for a missing privilege", () =>
    expectOneClearLine(sourceUrl(primary, { user: "nobody", password: "no-rights" }), /REPLICATION (SLAVE|CLIENT)/));

  test("gives one clear line when it has no binlog", async () => {
    await primary.restart(["--skip-log-bin", "--log-slave-updates=0"]);
    await expectOneClearLine(primary.url, /log[-_]bin/);
  });
});

describeEach(["mariadb-10.11"], "binrelay run", (kind) => {
  let primary;

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
  });

  test("exits with one clear line when its port is busy", async () => {
    const busy = `${HOST}:${primary.port}`;
    const { code, output } = await binrelay([
      "run",
      "--source",
      primary.url,
      "--listen",
      busy,
      "--data-dir",
      tempDir(),
    ]);
    expect(code).toBe(1);
    expect(output.trim().split("\n").at(-1)).toMatch(new RegExp(`${busy}.*in use`));
    expect(output).not.toMatch(STACK_TRACE);
  });

  test("keeps the server id and UUID that it generated, and takes configured ones", async () => {
    const relay = await startRelay({ source: primary });
    const { serverId, serverUuid } = await relay.status();
    expect(serverUuid).toMatch(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/);
    await relay.restart();
    expect(await relay.status()).toMatchObject({ serverId, serverUuid });

    const identity = { serverId: 77, serverUuid: "3e11fa47-71ca-11e1-9e33-c80aa9429562" };
    const other = await startRelay({ source: primary, config: identity });
    await other.caughtUp(primary);
    expect(await other.status()).toMatchObject(identity);
    expect(await primary.sql("SHOW SLAVE HOSTS")).toContainEqual(expect.objectContaining({ Server_id: 77 }));
  });

  test("starts below a load balancer that takes two relays in turn", async () => {
    const uppers = await Promise.all([1, 2].map(() => startRelay({ source: primary })));
    for (const upper of uppers) await upper.caughtUp(primary);
    const balancer = await startProxy(primary);
    balancer.pointAt(...uppers);
    await expectExactMirror(await startRelay({ source: balancer }), primary);
  });

  test("retries a source with growing pauses and one line of log, and then carries on", async () => {
    const link = await startProxy(primary);
    link.pointAt(undefined);
    const relay = await startRelay({ source: link });
    await eventually(() => link.connections() >= 5);
    // Without a pause, these attempts would be over in a few milliseconds.
    const [, second, , fourth] = link.acceptedAt;
    expect(fourth - second).toBeGreaterThan(200);
    expect(relay.log().match(/^(?!.*(listening on|dashboard at)).+/gm)).toHaveLength(1);
    link.pointAt(primary);
    await expectExactMirror(relay, primary);
  });

  test("makes a feed of its flags, filtering before it rewrites, and stops cleanly on SIGTERM", async () => {
    const flags = ["--include", "shop", "--exclude", "shop.cards", "--rewrite-db", "shop:shop_copy"];
    const [relay, replica] = await Promise.all([startRelay({ source: primary, flags }), startServer(kind)]);
    await replicateFrom(replica, relay);
    await primary.sql(`CREATE TABLE shop.cards (id INT); INSERT INTO shop.cards VALUES (1); ${INSERT_ORDER};
      CREATE DATABASE other; CREATE TABLE other.t (id INT)`);
    await caughtUp(replica, primary);
    expect(await checksums(replica)).toEqual({ "shop_copy.orders": (await checksums(primary))["shop.orders"] });

    const { code, output } = await relay.stop();
    expect(code).toBe(0);
    expect(output).not.toMatch(/error|warn/i);
  });
});

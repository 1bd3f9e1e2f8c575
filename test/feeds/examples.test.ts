/** The plugins of the authors' guide, in a relay and through `runChain`. */

import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runChain } from "binrelay/plugin";
import { beforeAll, expect, test } from "vitest";
import tenant from "../../examples/tenant.js";
import {
  binrelay,
  CHECKOUT,
  caughtUp,
  describeEach,
  mustRun,
  type Relay,
  replicateFrom,
  type Server,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { login, stopOf, withFeeds } from "./support.ts";

describeEach(["mariadb-10.11"], "the example plugins", (kind) => {
  const options = { column: "tenant", id: 7 };
  let primary: Server;
  let replica: Server;
  let relay: Relay;
  let trail: string;

  beforeAll(async () => {
    [primary, replica] = await Promise.all([startServer(kind, ["--binlog-row-metadata=FULL"]), startServer(kind)]);
    trail = join(tempDir(), "audit.jsonl");
    const example = (name: string, options: object) => ({ plugins: [{ [join(CHECKOUT, "examples", name)]: options }] });
    const feeds = {
      seven: example("tenant.js", options),
      audited: example("audit.js", { file: trail, level: "full" }),
    };
    relay = await startRelay({ source: primary, config: withFeeds(feeds) });
    await replicateFrom(replica, relay, login("seven"));
    await primary.sql(`
      CREATE DATABASE shop; USE shop;
      CREATE TABLE orders (id INT PRIMARY KEY, tenant INT, item TEXT);
      CREATE TABLE countries (name TEXT);
      CREATE USER clerk IDENTIFIED BY 'hunter2';
      INSERT INTO countries VALUES ('Peru');
      INSERT INTO orders VALUES (1, 7, 'stays'), (2, 7, 'leaves'), (3, 8, 'arrives'), (4, 8, 'foreign');
      UPDATE orders SET tenant = IF(id % 2, 7, 8), item = UPPER(item)`);
    await relay.caughtUp(primary);
  });

  const items = async () => {
    await caughtUp(replica, primary);
    return (await replica.sql("SELECT item FROM shop.orders ORDER BY id")).map(({ item }) => item);
  };

  test("tenant: a replica holds its tenant's rows and the shared tables", async () => {
    expect(await items()).toEqual(["STAYS", "ARRIVES"]);
    expect(await replica.value("SELECT name FROM shop.countries")).toBe("Peru");
  });

  test("tenant: an update that crosses the line becomes a delete or an insert", async () => {
    const { changes } = await runChain({
      binlog: join(relay.mirrorDir, "bin.000001"),
      plugins: [{ plugin: tenant, options }],
    });
    const operations = changes.filter((change) => change.kind === "rows").map(({ operation }) => operation);
    expect(operations.slice(-3)).toEqual(["update", "delete", "insert"]);
  });

  test("audit: each row and statement has a line, with no password", async () => {
    const text = readFileSync(trail, "utf8");
    const lines = text
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(lines).toHaveLength(4 + 1 + 4 + 4);
    expect(lines.at(-1)).toMatchObject({
      transaction: await primary.gtids(),
      number: 4,
      operation: "update",
      table: "orders",
      before: { id: "4", item: "foreign" },
      after: { id: "4", item: "FOREIGN" },
    });
    expect(text).not.toContain("hunter2");
  });

  test("audit: the trail is named after the feed unless a file is given", async () => {
    const cwd = tempDir();
    const feeds = { plain: { plugins: [{ [join(CHECKOUT, "examples/audit.js")]: { level: "full" } }] } };
    await (await startRelay({ source: primary, cwd, config: withFeeds(feeds) })).caughtUp(primary);
    expect(readFileSync(join(cwd, "plain-audit.jsonl"), "utf8")).toContain("Peru");
  });

  test("the guide's own snippets run as they are printed", async () => {
    const guide = readFileSync(join(CHECKOUT, "docs/plugins.md"), "utf8");
    const [noDeletes, , usage, watermark] = [...guide.matchAll(/```js\n(.*?)```/gs)].map(([, code]) => code);
    const project = tempDir();
    mkdirSync(join(project, "node_modules"));
    symlinkSync(CHECKOUT, join(project, "node_modules/binrelay"));
    const files = {
      "package.json": '{ "type": "module" }',
      "no-deletes.js": noDeletes,
      "watermark.js": watermark,
      "usage.js": `${usage} console.log(changes.flatMap((change) => change.operation ?? []).slice(-2).join());`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text ?? "");

    await primary.sql("INSERT INTO orders VALUES (9, 8, 'brief'); DELETE FROM orders WHERE id = 9");
    const watched = await startRelay({
      source: primary,
      dataDir: join(project, "data"),
      config: { source: { plugins: [join(project, "watermark.js")] } },
    });
    await watched.caughtUp(primary);
    expect(JSON.stringify(await watched.status())).toContain("watching 10.11");
    expect(await mustRun([process.execPath, "usage.js"], { cwd: project })).toContain("update,insert");
  });

  test("tenant: a statement that writes rows halts, and the operator decides each one", async () => {
    await primary.sql(
      "SET binlog_format = STATEMENT; INSERT INTO orders VALUES (5, 7, 'kept'); INSERT INTO orders VALUES (6, 8, 'dropped')",
    );
    for (const [item, flag] of [
      ["kept", "--keep"],
      ["dropped", "--drop"],
    ] as const) {
      expect(await stopOf(relay, "seven")).toMatchObject({
        state: "halted",
        plugin: "tenant",
        statement: expect.stringContaining(item),
      });
      await binrelay(["feed", "resume", "seven", flag, "--data-dir", relay.dataDir]);
    }
    expect(await items()).toEqual(["STAYS", "ARRIVES", "kept"]);
  });
});

/** A throwaway primary, the relay and two replicas, one of them filtered. Everything is removed at the end. */

import {
  binrelay,
  caughtUp,
  eventually,
  HOST,
  REPL,
  type Relay,
  type Server,
  sourceUrl,
  startRelay,
  startServer,
  Unavailable,
} from "../test/harness/index.ts";

const ORDERS = ["kettle", "teapot", "two cups", "a tin of oolong", "biscuits"];

const ANALYTICS = { user: "analytics", password: "demo" };

const RELAY_CONFIG = {
  source: { plugins: [{ semisync: {} }] },
  feeds: { analytics: { plugins: [{ filter: { include: ["shop"], exclude: ["shop.cards"] } }] } },
  users: [
    { name: REPL.user, password: REPL.password },
    { name: ANALYTICS.user, password: ANALYTICS.password, feed: "analytics" },
  ],
};

async function semisync(primary: Server, counter: "clients" | "yes_tx"): Promise<number> {
  const [row] = await primary.sql("SHOW GLOBAL STATUS LIKE ?", [`rpl_semi_sync_master_${counter}`]);
  return Number(row?.Value);
}

async function contents(replica: Server): Promise<string> {
  const tables = await replica.sql(
    "SELECT table_name AS name FROM information_schema.tables WHERE table_schema = 'shop' AND table_name <> 'products' ORDER BY 1 DESC",
  );
  const counts = tables.map(
    async ({ name }) => `${name} ${await replica.value("SELECT COUNT(*) FROM shop.??", [name])}`,
  );
  return (await Promise.all(counts)).join(", ");
}

function printRow(...cells: string[]): void {
  console.log(`  ${cells.map((cell) => cell.padEnd(22)).join("")}`.trimEnd());
}

async function placeOrders(primary: Server, replicas: Server[]): Promise<void> {
  console.log("\nEach order is one transaction, with a row in shop.orders and a row in shop.cards.\n");
  printRow("Order", "Commit on primary", "Full replica", "Filtered replica");
  for (const item of ORDERS) {
    const acknowledged = await semisync(primary, "yes_tx");
    const began = performance.now();
    await primary.sql(
      "BEGIN; INSERT INTO shop.orders (item) VALUES (?); INSERT INTO shop.cards (number) VALUES (UUID_SHORT()); COMMIT",
      [item],
    );
    const took = (performance.now() - began).toFixed(1);
    const ack = (await semisync(primary, "yes_tx")) > acknowledged ? "acked" : "NOT acked";
    await Promise.all(replicas.map((replica) => caughtUp(replica, primary)));
    printRow(item, `${ack} in ${took} ms`, ...(await Promise.all(replicas.map(contents))));
  }
}

async function runOn(command: "seed" | "compare", relay: Relay, from: Server, to: Server, user: string): Promise<void> {
  const [source, replica] = [from, to].map((server) => sourceUrl(server, { user: "root", password: "" }));
  const flags = ["--config", relay.configFile, "--user", user, "--from", String(source), "--to", String(replica)];
  const { code, stdout, output } = await binrelay([command, ...flags]);
  if (code !== 0) throw new Error(output);
  console.log(`binrelay ${command} --user ${user}: ${stdout.trimEnd().split("\n").at(-1)}`);
}

async function printStatus(relay: Relay): Promise<void> {
  const { source, mirror, replicas } = await relay.status();
  console.log(
    `\nThe relay sent ${source.acks.count} acks, each after syncing to disk, and serves ${replicas.length} replicas.`,
  );
  console.log(`Its mirror ends at ${mirror.end?.file}:${mirror.end?.offset}, GTID ${mirror.gtids}.`);
}

async function demo(): Promise<void> {
  console.log("Starting three MariaDB servers...\n");
  const [primary, full, filtered] = await Promise.all([
    startServer("mariadb", ["--rpl-semi-sync-master-enabled", "--rpl-semi-sync-master-wait-point=AFTER_SYNC"]),
    startServer("mariadb"),
    startServer("mariadb"),
  ]);
  const relay = await startRelay({ source: primary, config: RELAY_CONFIG });
  await eventually(async () => (await semisync(primary, "clients")) === 1);
  await primary.sql(
    `CREATE DATABASE shop;
    CREATE TABLE shop.orders (id SERIAL PRIMARY KEY, item TEXT);
    CREATE TABLE shop.cards (id SERIAL PRIMARY KEY, number TEXT);
    CREATE TABLE shop.products (id SERIAL PRIMARY KEY, name TEXT);
    INSERT INTO shop.products (name) VALUES ?`,
    [ORDERS.map((name) => [name])],
  );

  printRow("Primary", `${HOST}:${primary.port}`, String(await primary.value("SELECT VERSION()")));
  printRow("binrelay", `${HOST}:${relay.port}`, "the primary's only replica, semi-sync");
  printRow("Full replica", `${HOST}:${full.port}`, "reads the relay's mirror");
  printRow("Filtered replica", `${HOST}:${filtered.port}`, "reads a feed of shop without shop.cards");

  console.log("");
  await runOn("seed", relay, primary, full, REPL.user);
  await runOn("seed", relay, primary, filtered, ANALYTICS.user);
  await placeOrders(primary, [full, filtered]);
  console.log("");
  await runOn("compare", relay, primary, filtered, ANALYTICS.user);
  await printStatus(relay);

  if (process.argv.includes("--keep")) {
    console.log(`\nDashboard: ${relay.httpUrl}/`);
    console.log(`Write rows: mariadb -h ${HOST} -P ${primary.port} -u root --skip-ssl shop`);
    console.log("Ctrl-C stops everything and removes its files.");
  } else {
    console.log("\nCleaning up. To leave it running, with its dashboard: npm run demo -- --keep");
    process.exit(0);
  }
}

await demo().catch((error) => {
  console.error(error instanceof Unavailable ? error.message : error);
  process.exit(1);
});

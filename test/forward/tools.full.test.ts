import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  freePort,
  HOST,
  REPL,
  replicateFrom,
  run,
  start,
  startServer,
} from "../harness/index.ts";
import { perconaTool } from "../harness/software/index.ts";
import { exporter } from "./software.ts";
import { account, DBA, startForwarding, startSource, USERS } from "./support.ts";

describeEach(["mariadb-10.11"], "the DBA's tools", (kind) => {
  let source;
  let relay;
  let behind;
  let direct;
  const dsn = ({ port }, more = "") => `F=/dev/null,h=${HOST},P=${port},u=${DBA.user},p=${DBA.password}${more}`;
  const listed = () => `--recursion-method=dsn=${dsn(source, ",D=percona,t=dsns")}`;
  const tool = async (name, args) => {
    const { command, env } = (await perconaTool())(name);
    return [[...command, ...args], { env }];
  };
  const runTool = async (name, args) => run(...(await tool(name, args)));
  const settled = () => Promise.all([behind, direct].map((replica) => caughtUp(replica, source)));

  beforeAll(async () => {
    const replica = () => startServer(kind, [`--report-host=${HOST}`]);
    [source, behind, direct] = await Promise.all([startSource(kind), replica(), replica(), exporter()]);
    // The tools log in to the relay as they do to the servers, and an admin sees every replica.
    relay = await startForwarding(source, { users: [USERS[0], account(DBA, { admin: true })] });
    await replicateFrom(behind, relay);
    await replicateFrom(direct, source);
    await source.sql("CREATE DATABASE percona; CREATE TABLE percona.dsns (id SERIAL, parent_id INT, dsn VARCHAR(255))");
    await source.sql("INSERT INTO percona.dsns (dsn) VALUES (?), (?)", [dsn(behind), dsn(direct)]);
    await settled();
  }, 300_000);

  test("pt-slave-find walks through the relay to the replica behind it", async () => {
    const { output } = await runTool("pt-slave-find", [
      "--recursion-method=hosts",
      "--report-format=hostname",
      dsn(source),
    ]);
    expect(output).toContain(`+- ${HOST}:${relay.port}\n   +- ${HOST}:${behind.port}`);
    expect(output).toContain(`\n+- ${HOST}:${direct.port}`);
  });

  test("pt-table-checksum finds a difference behind the relay as it does on a direct replica", async () => {
    const checksum = async (drifted) => {
      await drifted?.sql("UPDATE shop.orders SET note = 'drift' WHERE id = 3");
      const { code, output } = await runTool("pt-table-checksum", [
        listed(),
        "--no-check-binlog-format",
        "--databases=shop",
        dsn(source),
      ]);
      await drifted?.sql("UPDATE shop.orders SET note = '' WHERE id = 3");
      return { code, errorsAndDifferences: /^\S+ +(\d+ +\d+) .*shop.orders$/m.exec(output)?.[1].split(/ +/) ?? output };
    };
    expect(await checksum(undefined)).toEqual({ code: 0, errorsAndDifferences: ["0", "0"] });
    for (const replica of [direct, behind])
      expect(await checksum(replica)).toEqual({ code: 16, errorsAndDifferences: ["0", "1"] });
  });

  test("pt-online-schema-change waits for a replica behind the relay", async () => {
    await source.sql("CREATE TABLE shop.big (id INT PRIMARY KEY) SELECT seq AS id FROM shop.seq_1_to_100");
    await settled();
    await behind.sql("STOP SLAVE SQL_THREAD");
    const args = [
      listed(),
      "--alter=ADD n INT",
      "--execute",
      "--chunk-size=10",
      "--progress=time,1",
      dsn(source, ",D=shop,t=big"),
    ];
    const child = start(...(await tool("pt-online-schema-change", args)));
    await child.waitFor(/Waiting for|is stopped/);
    expect(child.output()).toContain(`${HOST}:${behind.port}`);
    await behind.sql("START SLAVE SQL_THREAD");
    expect((await child.exited).output).toContain("Successfully altered");
    await settled();
    expect(await behind.value("SELECT COUNT(*) FROM shop.big WHERE n IS NULL")).toBe(100);
  });

  test("pt-heartbeat measures a replica's lag behind the source, given the source's id", async () => {
    const common = ["--database=percona", "--utc"];
    start(...(await tool("pt-heartbeat", [...common, "--update", "--create-table", "--interval=0.1", dsn(source)])));
    await eventually(() => behind.sql("SELECT 1 FROM percona.heartbeat").then((rows) => rows.length > 0));
    const lag = async (replica) => {
      const { output } = await runTool("pt-heartbeat", [
        ...common,
        "--check",
        `--master-server-id=${source.serverId}`,
        dsn(replica),
      ]);
      return Number(/^\d+\.\d+$/m.exec(output)?.[0]);
    };
    for (const replica of [direct, behind]) await eventually(async () => expect(await lag(replica)).toBeLessThan(1));
    await behind.sql("STOP SLAVE SQL_THREAD");
    await eventually(async () => expect(await lag(behind)).toBeGreaterThan(1));
    await behind.sql("START SLAVE SQL_THREAD");
  });

  test("mysqld_exporter scrapes the relay with its defaults, as it does a replica", async () => {
    const scrape = async ({ port }, { user, password }) => {
      const address = `${HOST}:${await freePort()}`;
      const env = { DATA_SOURCE_NAME: `${user}:${password}@tcp(${HOST}:${port})/` };
      start([...(await exporter()), `--web.listen-address=${address}`], { env });
      const text = await eventually(async () => (await fetch(`http://${address}/metrics`)).text());
      const names = /^mysql_(up|exporter_last_scrape_error|slave_status_slave_(io|sql)_running)\b.* (\d+)$/gm;
      return Object.fromEntries([...text.matchAll(names)].map(([, name, , value]) => [name, value]));
    };
    const expected = await scrape(direct, DBA);
    expect(expected).toMatchObject({ up: "1", exporter_last_scrape_error: "0", slave_status_slave_io_running: "1" });
    expect(await scrape(relay, REPL)).toEqual(expected);
  });
});

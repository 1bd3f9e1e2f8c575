/** A seeded random workload through a filter and a rewrite. BINRELAY_SEED and BINRELAY_STEPS choose another. */

import { beforeAll, expect, onTestFailed, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  FIRST_POSITION,
  Hopeless,
  KINDS,
  type Kind,
  REPL,
  type Relay,
  replicaStatus,
  replicateFrom,
  runClient,
  type Server,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { bytesOf, contents, feedFiles, occurrences } from "./contents.ts";
import { DEFINITIONS } from "./workload/definitions.ts";
import { EXCLUDED_TEXT, isKept, PLUGINS, renamed } from "./workload/layout.ts";
import { World } from "./workload/world.ts";
import { type Step, WRITES } from "./workload/writes.ts";

const SEED = Number(process.env.BINRELAY_SEED ?? 1);
const EXTRA_STEPS = Number(process.env.BINRELAY_STEPS ?? 30);
const STEPS = Object.values({ ...WRITES, ...DEFINITIONS });

const PARALLEL = {
  mariadb: [["--slave-parallel-threads=4"], ["--slave-parallel-threads=4", "--slave-parallel-mode=conservative"]],
  mysql: ["LOGICAL_CLOCK", "DATABASE"].map((type) => [
    "--slave-parallel-workers=4",
    `--slave-parallel-type=${type}`,
    "--slave-preserve-commit-order=0",
  ]),
};

function suite(kind: Kind, gtids: boolean): void {
  const flavour = kind.startsWith("mysql") ? "mysql" : "mariadb";
  const common = gtids ? [] : ["--gtid-mode=OFF", "--enforce-gtid-consistency=OFF"];
  let primary: Server;
  let replicas: Server[];
  let relay: Relay;
  let world: World;

  beforeAll(async () => {
    const logsText = flavour === "mysql" ? "--binlog-rows-query-log-events" : "--binlog-annotate-row-events";
    [primary, ...replicas] = await Promise.all([
      startServer(kind, [...common, logsText, "--local-infile"]),
      ...PARALLEL[flavour].slice(gtids ? 0 : 1).map((parallel) => startServer(kind, [...common, ...parallel])),
    ]);
    relay = await startRelay({
      source: primary,
      config: {
        feeds: { part: { plugins: PLUGINS } },
        users: [{ name: REPL.user, password: REPL.password, feed: "part" }],
      },
    });
    world = new World(primary, await primary.session(), flavour === "mysql" && gtids, SEED);
    await world.setUp();
    await relay.caughtUp(primary);
    for (const replica of replicas) {
      await replicateFrom(replica, relay, replica === replicas.at(-1) ? { position: FIRST_POSITION } : {});
    }
  });

  async function applied(replica: Server): Promise<void> {
    if (gtids) return caughtUp(replica, primary);
    const end = (await relay.status()).feeds[0]?.log.end;
    await eventually(async () => {
      const { Last_Error } = await replicaStatus(replica);
      if (Last_Error) throw new Hopeless(String(Last_Error));
      return (await replica.value("SELECT MASTER_POS_WAIT(?, ?, 1) >= 0", [end?.file, end?.offset])) === 1;
    });
  }

  test.each(["ROW", "STATEMENT", "MIXED"] as const)(
    "%s format leaves exactly the expected objects and rows",
    async (format) => {
      onTestFailed(() => console.log(`Seed ${SEED} ended with:\n${world.history.slice(-10).join(";\n")}`));
      world.format = format;
      await world.run(`SET binlog_format = ${format}`);
      if (flavour === "mariadb") {
        await primary.sql(`SET GLOBAL log_bin_compress = ${world.int(2)}, GLOBAL log_bin_compress_min_len = 10`);
      }
      // Every step at least once, in a random order.
      const steps: Step[] = [...STEPS, ...Array.from({ length: EXTRA_STEPS }, () => world.pick(STEPS))];
      while (steps.length > 0) await steps.splice(world.int(steps.length), 1)[0]?.(world);

      await relay.caughtUp(primary);
      const expected = await contents(primary, (name) => (isKept(name) ? renamed(name) : undefined));
      expect(Object.keys(expected)).toContain("table o.moved");
      for (const replica of replicas) {
        await applied(replica);
        expect(await contents(replica)).toEqual(expected);
        const state = flavour === "mariadb" ? "@@gtid_slave_pos" : "@@global.gtid_executed";
        expect(await replica.value(`SELECT ${state}`)).toBe(await primary.gtids());
      }
    },
  );

  test("the feed's files hold nothing of an excluded row or statement", async () => {
    const files = feedFiles(relay, "part");
    expect(occurrences(bytesOf(files), EXCLUDED_TEXT)).toEqual([]);
    if (flavour === "mysql") return;
    // This also shows what was compressed.
    const { stdout, code } = await runClient("mariadb-binlog", ["-v", "--base64-output=decode-rows", ...files]);
    expect(code).toBe(0);
    expect(stdout).toContain("shop.orders");
    expect(occurrences(stdout, EXCLUDED_TEXT)).toEqual([]);
  });
}

describeEach(KINDS, "a random workload", (kind) => suite(kind, true));
describeEach(["mysql-5.7"], "a random workload without GTIDs", (kind) => suite(kind, false));

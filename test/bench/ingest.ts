/** Taking in a backlog, against a stock replica's IO thread. */

import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { HOST, REPL, replicaStatus, startRelay, startServer } from "../harness/index.ts";
import { type Backlog, inTurn, KIND, ROUNDS, report, SERVER } from "./stage.ts";

const REWRITE = [
  { filter: { include: ["sbtest"], exclude: ["sbtest.other"] } },
  { rewrite: { databases: { sbtest: "sbtest_copy" } } },
];
const MASK = [
  {
    mask: {
      key: "a key for the benchmark alone",
      columns: [
        { table: "sbtest.sbtest1", column: 3, with: "hash", charset: "utf8mb4" },
        { table: "sbtest.sbtest2", column: 3, with: "hash", charset: "utf8mb4" },
      ],
    },
  },
];

/** Finer than `eventually`, whose pauses would be a tenth of the figure. */
async function poll(done: () => Promise<boolean> | boolean): Promise<void> {
  for (const deadline = Date.now() + 120_000; !(await done()); await sleep(5)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${done}`);
  }
}

export async function ingest({ primary, bytes }: Backlog): Promise<void> {
  const end = await primary.position();
  const replica = await startServer(KIND, SERVER);
  const timed = async (work: () => Promise<void>): Promise<number> => {
    const started = performance.now();
    await work();
    return bytes / 1000 / (performance.now() - started);
  };

  const stock = async () => {
    await replica.sql(
      `CHANGE MASTER TO MASTER_HOST = ?, MASTER_PORT = ?, MASTER_USER = ?, MASTER_PASSWORD = ?,
       MASTER_USE_GTID = no, MASTER_LOG_FILE = 'bin.000001', MASTER_LOG_POS = 4`,
      [HOST, primary.port, REPL.user, REPL.password],
    );
    const rate = await timed(async () => {
      await replica.sql("START SLAVE IO_THREAD");
      await poll(async () => {
        const status = await replicaStatus(replica);
        return status.Master_Log_File === end.file && status.Read_Master_Log_Pos === end.offset;
      });
    });
    await replica.sql("STOP SLAVE; RESET SLAVE ALL");
    return rate;
  };

  /** A new process each time, timed from when it listens: its login and its compiler's warm-up count. */
  const mirror = async () => {
    const relay = await startRelay({ source: primary });
    const last = join(relay.mirrorDir, end.file);
    await poll(() => statSync(last, { throwIfNoEntry: false })?.size === end.offset);
    await poll(async () => (await relay.status()).mirror.bytes === bytes);
    return bytes / 1000 / (Date.now() - Date.parse(/^(\S+) INFO +listening on/m.exec(relay.log())?.[1] ?? ""));
  };

  const feed = (plugins) => async () => {
    const relay = await startRelay({ source: primary, config: {} });
    await relay.caughtUp(primary);
    relay.writeConfig({
      feeds: { copy: { plugins } },
      users: [{ name: REPL.user, password: REPL.password, feed: "copy" }],
    });
    const gtids = await primary.gtids();
    return timed(async () => {
      relay.signal("SIGHUP");
      await poll(
        () => statSync(join(relay.dataDir, "feeds/copy/copy.000004"), { throwIfNoEntry: false }) !== undefined,
      );
      await poll(async () => (await relay.status()).feeds[0]?.log.gtids === gtids || sleep(10, false));
    });
  };

  const [peer, mirrored, rewritten, masked] = await inTurn([stock, mirror, feed(REWRITE), feed(MASK)], ROUNDS);
  report("Ingest of a backlog, verified and durable, MB/s", mirrored, peer, { atLeast: 3 });
  report("Feed with filter and rewrite, MB/s", rewritten, peer, { atLeast: 2 });
  report("Feed with mask, MB/s", masked, peer, { atLeast: 2 });
}

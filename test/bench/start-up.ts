/** From starting the process to its first acknowledgement, and to a status. */

import { setTimeout as sleep } from "node:timers/promises";
import { BINRELAY, mustRun, start, startRelay } from "../harness/index.ts";
import { globalStatus } from "../replication/support.ts";
import { requireAcks } from "./semisync.ts";
import { inTurn, ROUNDS, report } from "./stage.ts";
import { startWriters } from "./writers.ts";

/** The built `cli.js` of another release. Without it, the peer is a Node process that does nothing. */
const OTHER = process.env.BINRELAY_BENCH_OTHER;

const timed = async (work: () => Promise<unknown>): Promise<number> => {
  const started = performance.now();
  await work();
  return performance.now() - started;
};

async function contender(command) {
  const { primary } = await startWriters();
  const relay = await startRelay({ source: primary, command, config: { source: { plugins: ["semisync"] } } });
  await relay.caughtUp(primary);
  await requireAcks(primary);
  await relay.stop();
  const run = () => start([...command, "run", "--config", relay.configFile]);
  return {
    async firstAck() {
      const commit = (await primary.session()).sql("INSERT INTO sbtest.sbtest1 (k) VALUES (0)");
      await sleep(20);
      const ms = await timed(() => run() && commit);
      if ((await globalStatus(primary, "Rpl_semi_sync_master_no_tx")) !== "0") throw new Error("A commit timed out");
      return ms;
    },
    async status() {
      await run().waitFor("streaming from");
      return timed(() => mustRun([...command, "status", "--data-dir", relay.dataDir]));
    },
  };
}

export async function startUp(): Promise<void> {
  const idle = () => timed(() => mustRun([process.execPath, "-e", "0"]));
  const ours = await contender(BINRELAY);
  const peer = OTHER ? await contender([process.execPath, OTHER]) : { firstAck: idle, status: idle };
  const against = OTHER ? "against the other release" : "against Node doing nothing";
  const target = OTHER ? { atMost: 0.5 } : undefined;
  const [ack, otherAck, status, otherStatus] = await inTurn(
    [ours.firstAck, peer.firstAck, ours.status, peer.status],
    ROUNDS * 3,
  );
  report(`Process start to first acknowledgement, ms, ${against}`, ack, otherAck, target);
  report(`\`binrelay status\`, ms, ${against}`, status, otherStatus, target);
}

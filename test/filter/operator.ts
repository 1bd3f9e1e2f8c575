/** What an operator does with a relay's only feed: watch it, decide at its halts, and wait for a replica. */

import { Effect } from "effect";
import { askToResume } from "../../packages/relay/src/admin/index.ts";
import { eventually, Hopeless, REPL, type Relay, replicaStatus, type Server } from "../harness/index.ts";

export type Decision = "keep" | "drop";

export const FEED = "part";

export const feedOf = (plugins: readonly unknown[], settings: object = {}) => ({
  feeds: { [FEED]: { plugins, ...settings } },
  users: [{ name: REPL.user, password: REPL.password, feed: FEED }],
});

/** Waits until the feed has read all that `primary` has logged. Answers each halt, and gives their reasons. */
export async function decideAll(
  relay: Relay,
  primary: Server,
  decide: (reason: string) => Decision | Promise<Decision>,
): Promise<string[]> {
  const { file, offset } = await primary.position();
  const reasons: string[] = [];
  for (;;) {
    const halt = await eventually(async () => {
      const { mirror, feeds } = await relay.status();
      const [feed] = feeds;
      if (feed?.state === "halted") return feed.halt;
      if (feed?.state === "retrying") throw new Error(`The feed fails: ${feed.halt?.reason}`);
      return mirror.end?.file === file && mirror.end.offset >= offset && feed?.behindBytes === 0 && null;
    });
    if (!halt) return reasons;
    if (reasons.push(halt.reason) > 50) throw new Error(`The feed keeps halting: ${halt.reason}`);
    await Effect.runPromise(askToResume(relay.dataDir, { feed: FEED, decision: await decide(halt.reason) }));
  }
}

/** Waits until the replica has applied all that the feed holds, with or without GTIDs. Fails if it stops. */
export async function applied(replica: Server, relay: Relay): Promise<void> {
  const end = (await relay.status()).feeds[0]?.log;
  const byGtid =
    replica.flavour === "mariadb" ? "MASTER_GTID_WAIT(?, 0) = 0" : "GTID_SUBSET(?, @@global.gtid_executed)";
  await eventually(async () => {
    const { Last_Error, Last_SQL_Errno } = await replicaStatus(replica);
    if (Last_SQL_Errno) throw new Hopeless(`${Last_Error}\n${replica.log().slice(-1500)}`);
    const arrived = end?.gtids
      ? await replica.value(`SELECT ${byGtid}`, [end.gtids])
      : await replica.value("SELECT MASTER_POS_WAIT(?, ?, 1) >= 0", [end?.end?.file, end?.end?.offset]);
    return arrived === 1;
  });
}

/** Runs SQL on a replica, outside its binlog. */
export const byHand = (replica: Server, sql: string) => replica.sql(`SET sql_log_bin = 0; ${sql}; SET sql_log_bin = 1`);

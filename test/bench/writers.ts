/** A primary of its own under sysbench's `oltp_insert`, so that the backlog stays as it is. */

import { type Relay, startRelay, startServer, sysbench } from "../harness/index.ts";
import { SEMISYNC_PRIMARY } from "../replication/support.ts";
import { KIND, SERVER } from "./stage.ts";

export async function startWriters() {
  const primary = await startServer(KIND, [...SERVER, ...SEMISYNC_PRIMARY, "--rpl-semi-sync-master-enabled=0"]);
  const load = await sysbench(primary, { script: "oltp_insert", tables: 1 });
  return {
    primary,
    /** Commits a second. */
    rate: async (options: Parameters<typeof load.run>[0]): Promise<number> =>
      Number(/transactions:.*\(([\d.]+) per sec/.exec(await load.run(options))?.[1]),
    /** Empties the table and starts a file, so that every measurement begins alike. */
    reset: () => primary.sql("TRUNCATE sbtest.sbtest1; FLUSH BINARY LOGS"),
    async startCurrent(config = {}, plugins = []): Promise<Relay> {
      const relay = await startRelay({ source: primary, config: { ...config, source: { from: "current", plugins } } });
      await relay.caughtUp(primary);
      return relay;
    },
  };
}

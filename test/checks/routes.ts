/** Every way from a replica to a source. The direct one is the control for the others. */

import { expect } from "vitest";
import { eventually, replicaStatus, replicateFrom, startProxy, startRelay } from "../harness/index.ts";
import { fatalError, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";

export const ROUTES = ["directly", "through the mirror", "through a feed", "through two relays"];

/** `link` lies between the source and the upper relay. */
export async function startRoutes(source) {
  const link = await startProxy(source);
  const upper = await startRelay({ source: link, config: WITH_SHOP_FEED });
  await upper.caughtUp(source);
  const lower = await startRelay({ source: upper });
  await lower.caughtUp(source);

  function attach(replica, route, how = {}) {
    const [endpoint, login] = [[source], [upper], [upper, SHOP], [lower]][ROUTES.indexOf(route)];
    return replicateFrom(replica, endpoint, { ...login, ...how });
  }
  return {
    link,
    upper,
    lower,
    attach,
    async refusal(replica, route, how = {}) {
      await attach(replica, route, how);
      return fatalError(replica);
    },
    async caughtUp(server = source) {
      await upper.caughtUp(server);
      await lower.caughtUp(server);
    },
  };
}

/** Makes the replica one that has applied exactly `gtids`, and holds no shop. */
export async function resetTo(replica, gtids = "") {
  await replica.sql("STOP SLAVE; RESET SLAVE; DROP DATABASE IF EXISTS shop; RESET MASTER");
  await replica.sql(`SET GLOBAL ${replica.flavour === "mariadb" ? "gtid_slave_pos" : "gtid_purged"} = ?`, [gtids]);
}

export function attachedTo(relay, replica) {
  return eventually(async () =>
    expect((await relay.status()).replicas).toContainEqual(expect.objectContaining({ serverId: replica.serverId })),
  );
}

export async function expectHealthy(replica) {
  expect(await replicaStatus(replica)).toMatchObject({ Slave_IO_Running: "Yes", Last_IO_Errno: 0, Last_SQL_Errno: 0 });
}

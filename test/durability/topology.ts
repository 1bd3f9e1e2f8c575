/** A relay with a replica of each kind, beside a control replica that is attached to the source itself. */

import { expect } from "vitest";
import {
  binrelay,
  eventually,
  FIRST_POSITION,
  Hopeless,
  replicaStatus,
  replicateFrom,
  startServer,
} from "../harness/index.ts";
import { INSERT_ORDER, SHOP } from "../replication/support.ts";

export const PROMOTE = "STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = OFF";

export const insertOrders = (count) => `${INSERT_ORDER};`.repeat(count);

export const orders = async (server) =>
  (await server.sql("SELECT note FROM shop.orders ORDER BY note")).map(({ note }) => note);

/** `control` replicates from `source`; the others from the relay's mirror by GTID, and from its feed by position. */
export async function startReplicas(source, relay, args = []) {
  const [control, ofMirror, ofFeed] = await Promise.all([1, 2, 3].map(() => startServer(source.kind, args)));
  await replicateFrom(control, source);
  await replicateFrom(ofMirror, relay);
  await replicateFrom(ofFeed, relay, { ...SHOP, position: FIRST_POSITION });
  return { control, ofMirror, ofFeed, all: [control, ofMirror, ofFeed] };
}

/** Waits until each replica holds exactly `expected`. GTIDs cannot judge that where they are reused or out of order. */
export async function expectOrders(replicas, expected) {
  expect(expected).not.toEqual([]);
  for (const replica of replicas) {
    await eventually(async () => {
      const { Last_SQL_Error } = await replicaStatus(replica);
      if (Last_SQL_Error) throw new Hopeless(String(Last_SQL_Error));
      expect(await orders(replica)).toEqual(expected);
    }, 20_000);
  }
}

/** Runs `binrelay source accept`, and gives its output. */
export async function accept(relay, ...flags) {
  const { code, output } = await binrelay(["source", "accept", "--data-dir", relay.dataDir, ...flags]);
  expect(code, output).toBe(0);
  return output;
}

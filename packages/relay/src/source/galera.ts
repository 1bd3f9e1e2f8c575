/** Whether a candidate is a node of a Galera cluster, all of whose nodes take writes and have one history. */

import { Effect } from "effect";
import type { ClientError } from "../net/index.ts";
import type { Candidate } from "./inspect.ts";

export interface GaleraNode {
  /** The same on every node of one cluster. */
  readonly cluster: string;
  /** False while it joins, or is cut off from the majority. */
  readonly ready: boolean;
  /** `wsrep_gtid_mode`. Without it each node numbers the cluster's transactions by itself. */
  readonly sharesGtids: boolean;
}

export const readGaleraNode = Effect.fnUntraced(function* ({
  client,
  flavour,
  isRelay,
  settings,
}: Candidate): Effect.fn.Return<GaleraNode | undefined, ClientError> {
  if (isRelay || flavour.name !== "mariadb" || settings.wsrep_on !== "ON") return undefined;
  const show = (what: string, names: string): Effect.Effect<Map<unknown, unknown>, ClientError> =>
    Effect.map(
      client.query(`SHOW GLOBAL ${what} WHERE Variable_name IN (${names})`),
      (rows) => new Map(rows.map(([name, value]) => [name?.toLowerCase(), value])),
    );
  const variables = yield* show("VARIABLES", "'wsrep_gtid_mode'");
  const status = yield* show("STATUS", "'wsrep_cluster_state_uuid','wsrep_cluster_status','wsrep_ready'");
  const cluster = status.get("wsrep_cluster_state_uuid");
  if (typeof cluster !== "string" || cluster === "") return undefined;
  return {
    cluster,
    ready: status.get("wsrep_ready") === "ON" && status.get("wsrep_cluster_status") === "Primary",
    sharesGtids: variables.get("wsrep_gtid_mode") === "ON",
  };
});

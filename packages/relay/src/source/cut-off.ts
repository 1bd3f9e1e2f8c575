/** A source that answers and sends heartbeats, though it no longer gets the writes that it is meant to pass on. */

import { Effect } from "effect";
import type { ClientError } from "../net/index.ts";
import type { GaleraNode } from "./galera.ts";
import type { Candidate } from "./inspect.ts";

/** The column of SHOW SLAVE STATUS. */
const SLAVE_IO_RUNNING = 10;

/** Why the candidate is cut off, if it is. A relay tells that only to an account that reads its mirror. */
export const whyCutOff = Effect.fnUntraced(function* (
  { client, isRelay }: Candidate,
  node: GaleraNode | undefined,
): Effect.fn.Return<string | undefined, ClientError> {
  if (node?.ready === false) return "is outside the primary component of its Galera cluster";
  if (!isRelay) return undefined;
  const rows = yield* Effect.catchTag(client.query("SHOW SLAVE STATUS"), "ServerError", () => Effect.succeed([]));
  const running = rows[0]?.[SLAVE_IO_RUNNING] ?? "Yes";
  return running === "Yes" ? undefined : "is a relay that is not streaming from its own source";
});

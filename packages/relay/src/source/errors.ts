/** Why the relay is not streaming, in one line that says what to do. */

import { Data } from "effect";
import type { SourceEndpoint } from "../config/index.ts";
import type { LogError } from "../log/index.ts";
import { type ClientError, formatAddress } from "../net/index.ts";

export const ER_FATAL_BINLOG = 1236;
const ER_ACCESS_DENIED = 1045;
const ER_PRIVILEGE_NEEDED = 1227;

export class SourceError extends Data.TaggedError("SourceError")<{
  /** The state that it leaves the source side in: see `SourceStatus`. */
  readonly state: "waiting" | "refused" | "blocked";
  readonly message: string;
  /** Whether the source said that it has no more to send from this position. */
  readonly exhausted?: boolean;
}> {}

export type Failure = SourceError | ClientError | LogError;

export const waiting = (message: string): SourceError => new SourceError({ state: "waiting", message });

export const refused = (endpoint: SourceEndpoint, why: string): SourceError =>
  new SourceError({ state: "refused", message: `refusing source ${formatAddress(endpoint.address)}: ${why}` });

/** How a refusal ends when nothing can be done on the source. */
export const KEPT =
  "the stored log is kept and served; to follow this server anyway, give the relay a new data directory";

export const explain = (endpoint: SourceEndpoint, error: Failure): SourceError => {
  const source = `source ${formatAddress(endpoint.address)}`;
  switch (error._tag) {
    case "SourceError":
      return error;
    case "ConnectionError":
      return waiting(error.message);
    case "LogError":
      return error.reason === "malformed"
        ? waiting(`${source}: ${error.message}`)
        : new SourceError({ state: "blocked", message: `the mirror takes no more for now: ${error.message}` });
    case "ServerError": {
      const said = `${error.message} (error ${error.code})`;
      if (error.code === ER_ACCESS_DENIED)
        return waiting(`${source} refused the login: ${said}; check the user and password`);
      if (error.code === ER_PRIVILEGE_NEEDED) {
        return waiting(`${source}: ${said}; grant ${endpoint.user} REPLICATION SLAVE and REPLICATION CLIENT there`);
      }
      const message = `${source}: ${said}`;
      return new SourceError({ state: "waiting", message, exhausted: error.code === ER_FATAL_BINLOG });
    }
  }
};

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
  /** Nothing is wrong: the relay reconnects and goes on. */
  readonly routine?: boolean;
  /** For a refusal: whether `binrelay source accept` can overrule it. */
  readonly acceptable?: boolean;
}> {}

export type Failure = SourceError | ClientError | LogError;

export const waiting = (message: string): SourceError => new SourceError({ state: "waiting", message });

export const refused = (endpoint: SourceEndpoint, why: string): SourceError =>
  new SourceError({ state: "refused", message: `refusing source ${formatAddress(endpoint.address)}: ${why}` });

/** Refuses a server for its history, which the operator may know better. */
export const unproved = (endpoint: SourceEndpoint, why: string): SourceError => {
  const advice = 'the stored log is kept and served; to follow this server anyway, run "binrelay source accept"';
  return new SourceError({
    state: "refused",
    message: refused(endpoint, `${why}; ${advice}`).message,
    acceptable: true,
  });
};

/** Whether a relay's error 1236 says that the dump has reached the end of one of its timelines. */
export const endsTimeline = (reason: string): boolean => reason.includes("the relay's source has changed");

/** Whether MySQL's error 1236 says that it will not send what it logged under another `gtid_mode`. */
export const isModeConflict = (reason: string): boolean => /Cannot replicate .* when @@GLOBAL\.GTID_MODE/.test(reason);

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
      if (error.code === ER_FATAL_BINLOG && endsTimeline(error.message)) {
        const message = `${source} has changed its own source; going on to its next timeline`;
        return new SourceError({ state: "waiting", message, routine: true });
      }
      const message = `${source}: ${said}`;
      return new SourceError({ state: "waiting", message, exhausted: error.code === ER_FATAL_BINLOG });
    }
  }
};

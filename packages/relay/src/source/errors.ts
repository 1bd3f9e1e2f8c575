/** Why the relay is not streaming, in one line that says what to do. */

import { Data } from "effect";
import type { LogError } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import { type ClientError, formatAddress } from "../net/index.ts";

export const ER_FATAL_BINLOG = 1236;
const ER_ACCESS_DENIED = 1045;
const ER_PRIVILEGE_NEEDED = 1227;

type SourceErrorReason =
  /** It is out of reach, not ready, or has ended the stream. */
  | "unavailable"
  /** It has nothing more to send from the position that was asked for. */
  | "endOfBinlog"
  /** It is a relay, and has reached the end of one of its timelines. Nothing is wrong. */
  | "endOfTimeline"
  /** A source plugin failed, or took too long. */
  | "plugin"
  /** It cannot be followed as it is set up. */
  | "unsuitable"
  /** Nothing shows that it continues the mirror. `binrelay source accept` can overrule this. */
  | "unproved"
  /** `binrelay source accept` was run when there was nothing to accept, or after the source had changed. */
  | "notAccepted"
  /** The mirror cannot be written. */
  | "storage";

export class SourceError extends Data.TaggedError("SourceError")<{
  readonly reason: SourceErrorReason;
  readonly message: string;
}> {
  /** The state that the status shows until the next attempt. */
  get state(): "waiting" | "refused" | "blocked" {
    if (this.reason === "unsuitable" || this.reason === "unproved") return "refused";
    return this.reason === "storage" ? "blocked" : "waiting";
  }
}

export type FollowError = SourceError | ClientError | LogError;

export const waiting = (message: string): SourceError => new SourceError({ reason: "unavailable", message });

export const refused = (endpoint: SourceEndpoint, why: string): SourceError =>
  new SourceError({ reason: "unsuitable", message: `refusing source ${formatAddress(endpoint.address)}: ${why}` });

/** Refuses a server for its history, which the operator may know better. */
export const unproved = (endpoint: SourceEndpoint, why: string): SourceError => {
  const advice = 'the stored log is kept and served; to follow this server anyway, run "binrelay source accept"';
  return new SourceError({ reason: "unproved", message: refused(endpoint, `${why}; ${advice}`).message });
};

export const isUnproved = (error: FollowError): error is SourceError =>
  error._tag === "SourceError" && error.reason === "unproved";

/** Whether a relay's error 1236 says that the dump has reached the end of one of its timelines. */
export const endsTimeline = (reason: string): boolean => reason.includes("the relay's source has changed");

/** Whether MySQL's error 1236 says that it will not send what it logged under another `gtid_mode`. */
export const isModeConflict = (reason: string): boolean => /Cannot replicate .* when @@GLOBAL\.GTID_MODE/.test(reason);

/** Whether a server's error 1236 says that its file ends before the position. */
export const isPastEnd = (reason: string): boolean => /impossible position|position > file size/.test(reason);

/** Words any failure to follow `endpoint` for the operator. */
export const explain = (endpoint: SourceEndpoint, error: FollowError): SourceError => {
  const source = `source ${formatAddress(endpoint.address)}`;
  switch (error._tag) {
    case "SourceError":
      return error;
    case "ConnectionError":
      return waiting(error.message);
    case "LogError":
      return error.reason === "malformed"
        ? waiting(`${source}: ${error.message}`)
        : new SourceError({ reason: "storage", message: `the mirror takes no more for now: ${error.message}` });
    case "ServerError": {
      const said = `${error.message} (error ${error.code})`;
      if (error.code === ER_ACCESS_DENIED)
        return waiting(`${source} refused the login: ${said}; check the user and password`);
      if (error.code === ER_PRIVILEGE_NEEDED) {
        return waiting(`${source}: ${said}; grant ${endpoint.user} REPLICATION SLAVE and REPLICATION CLIENT there`);
      }
      if (error.code === ER_FATAL_BINLOG && endsTimeline(error.message)) {
        const message = `${source} has changed its own source; going on to its next timeline`;
        return new SourceError({ reason: "endOfTimeline", message });
      }
      const message = `${source}: ${said}`;
      return new SourceError({ reason: error.code === ER_FATAL_BINLOG ? "endOfBinlog" : "unavailable", message });
    }
  }
};

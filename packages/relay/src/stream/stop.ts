/** Why an attempt ended. It is plain data, as it passes from the stream's thread to the relay's. */

import { Data } from "effect";

/** A transaction that a stream has come to. */
export interface Culprit {
  /** Its GTID, or `file:offset` without one. */
  readonly name: string;
  /** Tells it from another of that name, as after RESET MASTER. */
  readonly timestamp: number;
}

export const sameCulprit = (a: Culprit | undefined, b: Culprit | undefined): boolean =>
  a?.name === b?.name && a?.timestamp === b?.timestamp;

/** Stands for the snapshot, which is one transaction of the sink. */
export const SNAPSHOT: Culprit = { name: "snapshot", timestamp: 0 };

export interface StopFields {
  /** `failure` is retried. The others wait for the operator. `forgotten`: the sink has lost the position. */
  readonly reason: "failure" | "halt" | "fenced" | "forgotten";
  readonly message: string;
  readonly culprit?: Culprit | undefined;
  /** Names what `--drop` leaves out of the culprit. Without it, `--drop` leaves out all of it. */
  readonly subject?: string | undefined;
  readonly statement?: string | undefined;
}

export class StreamStop extends Data.TaggedError("StreamStop")<StopFields> {}

export const halt = (message: string, details?: Omit<StopFields, "reason" | "message">): StreamStop =>
  new StreamStop({ reason: "halt", message, ...details });

export const failure = ({ message }: { readonly message: string }): StreamStop =>
  new StreamStop({ reason: "failure", message });

/** Any other error counts as a failure. */
export const stopFor = (error: unknown): StopFields => {
  if (!(error instanceof StreamStop)) {
    return { reason: "failure", message: error instanceof Error ? error.message : String(error) };
  }
  const { reason, message, culprit, subject, statement } = error;
  return { reason, message, culprit, subject, statement };
};

/** An operator's request that makes no sense for the stream as it is. */
export class StreamError extends Data.TaggedError("StreamError")<{ readonly message: string }> {}

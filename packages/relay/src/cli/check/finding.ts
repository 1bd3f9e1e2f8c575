/** One thing that `binrelay check` has to say. */

export interface Finding {
  /** An `error` keeps the relay from doing what it is configured to. */
  readonly level: "ok" | "note" | "warning" | "error";
  readonly topic: string;
  readonly message: string;
  /** What to change on the source. */
  readonly fix?: string;
}

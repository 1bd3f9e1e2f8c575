/** Why a feed's chain stopped, at which transaction, and what the operator may decide there. */

import type { Decision, Halt, Transaction } from "@binrelay/plugins/api";
import { Data, Predicate } from "effect";
import type { ChangeBatch } from "./batch.ts";
import { type AnyChange, isChange, type Statement } from "./changes.ts";
import { messageOf } from "./guard.ts";
import type { Subject } from "./orders.ts";

export class ChainError extends Data.TaggedError("ChainError")<{
  /**
   * `halt`: a plugin cannot decide. `failure`: one failed, threw or timed out. `unreadable`: none could be asked.
   * `state`: one's stored state does not fit it.
   */
  readonly reason: "halt" | "failure" | "unreadable" | "state";
  readonly message: string;
  readonly plugin?: string | undefined;
  /** Unless `isolated`, the fault may also lie in an earlier transaction of the same batch. */
  readonly transaction?: Transaction | undefined;
  /** Whether every transaction before that one has been written. */
  readonly isolated: boolean;
  readonly statement?: string | undefined;
  /** What a decision would be about. Without it, `drop` can only mean the whole transaction. */
  readonly subject?: Subject | undefined;
  readonly decisions: ReadonlyArray<Decision>;
  /** Whether the plugin listed the decisions itself, and so can be relied on to heed them. */
  readonly listed?: boolean | undefined;
}> {}

const MAX_SHOWN_BYTES = 2000;

/** MariaDB logs account statements as they were typed. */
const BEFORE_SECRET = /^[\s\S]*?\b(IDENTIFIED|\w*PASSWORD|CONNECTION(?=\s*=?\s*['"]))\b/i;

/** A statement's text as the operator may see it: cut short, and cut before anything that may be a password. */
export const shownSql = (sql: Buffer): { readonly text: string; readonly whole: boolean } => {
  const text = sql.toString("utf8", 0, MAX_SHOWN_BYTES);
  const safe = BEFORE_SECRET.exec(text)?.[0];
  const whole = safe === undefined && sql.length <= MAX_SHOWN_BYTES;
  return { text: whole ? text : `${safe ?? text} ...`, whole };
};

const show = ({ sql, origin }: Statement): { readonly text: string; readonly whole: boolean } => {
  const { text, whole } = shownSql(sql);
  return { text, whole: whole && !origin.hasValuesAside };
};

const NOT_SHOWN = "It cannot be kept, because it carries values that are not shown here";

/** By its tag, as a plugin may have its own copy of the API. */
const isHalt = (error: unknown): error is Halt & { readonly change: AnyChange } =>
  Predicate.isTagged(error, "Halt") && Predicate.hasProperty(error, "change") && isChange(error.change);

/** Which plugin is at work, and on what. */
export type PluginCall = Pick<ChainError, "plugin" | "transaction" | "isolated">;

export const callOf = (plugin: string, batch: ChangeBatch | undefined): PluginCall => ({
  plugin,
  transaction: batch?.last,
  isolated: batch?.last === batch?.first,
});

export const failedIn = (call: PluginCall, message: string): ChainError =>
  new ChainError({ ...call, reason: "failure", message, decisions: ["drop"] });

/** What it means that a plugin ended in `error`, over `batch` or else while it was made. */
export const stoppedBy = (
  { plugin, stage }: { readonly plugin: string; readonly stage: number },
  error: unknown,
  batch?: ChangeBatch,
): ChainError => {
  if (!isHalt(error) || error.change.transaction.ended) {
    const message = Predicate.isTagged(error, "Halt")
      ? "a Halt must name one of the changes that the plugin was given"
      : messageOf(error);
    return failedIn(callOf(plugin, batch), message);
  }
  const { change, reason, keepOnlyIfShown } = error;
  const { transaction } = change;
  const shown = change.kind === "statement" ? show(change) : undefined;
  const offered = (["keep", "drop"] as const).filter((decision) => error.decisions?.includes(decision) ?? true);
  const hidden = keepOnlyIfShown === true && !shown?.whole && offered.includes("keep");
  return new ChainError({
    reason: "halt",
    message: hidden ? `${reason}. ${NOT_SHOWN}` : reason,
    plugin,
    transaction,
    isolated: transaction === batch?.first,
    statement: shown?.text,
    subject: { stage, ordinal: change.index - transaction.firstIndex },
    decisions: hidden ? offered.filter((decision) => decision !== "keep") : offered,
    listed: error.decisions !== undefined,
  });
};

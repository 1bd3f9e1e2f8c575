/** Why a feed's chain stopped, and at which transaction. */

import { Data } from "effect";
import type { Change, Transaction } from "../api/index.ts";

export class ChainError extends Data.TaggedError("ChainError")<{
  /** `halt`: a plugin cannot decide. `failure`: one failed, threw or timed out. `unreadable`: none could be asked. */
  readonly reason: "halt" | "failure" | "unreadable";
  readonly message: string;
  readonly plugin?: string | undefined;
  /** Unless `isolated`, the fault may also lie in an earlier transaction of the same batch. */
  readonly transaction?: Transaction | undefined;
  /** Whether every transaction before that one has been written. */
  readonly isolated: boolean;
  readonly statement?: string | undefined;
}> {}

const MAX_SHOWN_BYTES = 2000;

/** MariaDB logs account statements as they were typed. */
const BEFORE_SECRET = /^[\s\S]*?\b(IDENTIFIED|\w*PASSWORD|CONNECTION(?=\s*=?\s*['"]))\b/i;

/** A statement's text as the operator may see it: cut short, and cut before anything that may be a password. */
export const shownStatement = (change: Change): string | undefined => {
  if (change.kind !== "statement") return undefined;
  const text = change.sql.toString("utf8", 0, MAX_SHOWN_BYTES);
  const safe = BEFORE_SECRET.exec(text)?.[0];
  return safe !== undefined || change.sql.length > MAX_SHOWN_BYTES ? `${safe ?? text} ...` : text;
};

/** What it means for a feed when an attempt fails, and how that is put to the operator. */

import { ChainError } from "@binrelay/plugins";
import type { Transaction } from "@binrelay/plugins/api";
import type { FeedStatus } from "../status.ts";
import { FeedError } from "./environment.ts";
import type { Place } from "./follower.ts";

export interface Stop {
  readonly state: "halted" | "retrying";
  readonly halt: NonNullable<FeedStatus["halt"]>;
  /** The one transaction that is in the way, if that is known. */
  readonly place: Place | undefined;
  /** Whether a plugin asked for the halt, and so will heed a decision. */
  readonly asked: boolean;
}

const nameOf = ({ gtid, position }: Transaction): string => gtid ?? `${position.file}:${position.offset}`;

export const stopFor = (error: unknown, place: Place | undefined): Stop => {
  const reason = error instanceof Error ? error.message : String(error);
  if (!(error instanceof ChainError)) {
    const halt = { reason, plugin: null, transaction: null, statement: null };
    return { state: error instanceof FeedError ? "halted" : "retrying", halt, place, asked: false };
  }
  const transaction = place && error.transaction ? nameOf(error.transaction) : null;
  return {
    state: error.reason === "failure" ? "retrying" : "halted",
    halt: { reason, plugin: error.plugin ?? null, transaction, statement: error.statement ?? null },
    place,
    asked: error.reason === "halt",
  };
};

export const describeStop = (feed: string, { state, halt, place }: Stop): string => {
  const at = halt.transaction === null ? "" : ` at ${halt.transaction}`;
  const cause = halt.plugin === null ? halt.reason : `plugin ${halt.plugin}: ${halt.reason}`;
  if (state === "retrying") return `feed ${feed} failed${at}, and will retry: ${cause}`;
  const statement = halt.statement === null ? "" : `; the statement is ${JSON.stringify(halt.statement)}`;
  const ways = place ? `; go on with "binrelay feed resume ${feed}" and --keep or --drop` : "";
  return `feed ${feed} halted${at}: ${cause}${statement}${ways}`;
};

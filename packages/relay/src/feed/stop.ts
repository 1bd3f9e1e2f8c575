/** What it means for a feed when an attempt fails, and how that is put to the operator. */

import type { Transaction } from "@binrelay/plugins/api";
import type { FeedStatus } from "../status.ts";
import { ChainError } from "./chain/index.ts";
import type { Order, Place, StopPoint } from "./decisions.ts";
import { FeedError } from "./environment.ts";

export interface Stop extends StopPoint {
  readonly state: "halted" | "retrying";
  readonly halt: NonNullable<FeedStatus["halt"]>;
}

const nameOf = ({ gtid, position }: Transaction): string => gtid ?? `${position.file}:${position.offset}`;

export const stopFor = (error: unknown, place: Place | undefined): Stop => {
  const reason = error instanceof Error ? error.message : String(error);
  if (!(error instanceof ChainError)) {
    const halt = { reason, plugin: null, transaction: null, statement: null, decisions: [] };
    return { state: error instanceof FeedError ? "halted" : "retrying", halt, place, subject: undefined };
  }
  return {
    state: error.reason === "failure" ? "retrying" : "halted",
    halt: {
      reason,
      plugin: error.plugin ?? null,
      transaction: place && error.transaction ? nameOf(error.transaction) : null,
      statement: error.statement ?? null,
      decisions: place ? error.decisions : [],
    },
    place,
    subject: error.subject,
  };
};

const flagsFor = ({ halt }: Stop): string => halt.decisions.map((decision) => `--${decision}`).join(" or ");

export const describeStop = (feed: string, stop: Stop): string => {
  const { state, halt } = stop;
  const at = halt.transaction === null ? "" : ` at ${halt.transaction}`;
  const cause = halt.plugin === null ? halt.reason : `plugin ${halt.plugin}: ${halt.reason}`;
  if (state === "retrying") return `feed ${feed} failed${at}, and will retry: ${cause}`;
  const statement = halt.statement === null ? "" : `; the statement is ${JSON.stringify(halt.statement)}`;
  const ways = halt.decisions.length > 0 ? `; go on with "binrelay feed resume ${feed}" and ${flagsFor(stop)}` : "";
  return `feed ${feed} halted${at}: ${cause}${statement}${ways}`;
};

/** Why the order makes no sense at a stop in a known transaction; undefined if it does. */
export const objectionTo = (order: Order, feed: string, stop: Stop): string | undefined => {
  const { decisions, transaction, reason } = stop.halt;
  if (decisions.includes(order === "skip" ? "drop" : order)) return undefined;
  const others = decisions.length > 0 ? `only ${flagsFor(stop)} is` : "no decision is";
  return `--${order} is not possible for feed ${feed} at ${transaction}, and ${others}: ${reason}`;
};

/** The operator's decisions on the transaction at which a feed last halted. They are stored, to survive a restart. */

import { join } from "node:path";
import type { Decision } from "@binrelay/plugins/api";
import { Effect, Schema } from "effect";
import { Disk, type LogError, onDisk, readJson, writeJson } from "../log/index.ts";
import { type Orders, type Subject, sameSubject } from "./chain/index.ts";

/** `skip` leaves out the whole transaction. */
export type Order = Decision | "skip";

/** A transaction in the mirror. File names repeat across timelines; numbers do not. */
export interface Place {
  readonly fileNumber: number;
  readonly offset: number;
  /** Tells it from another that comes to lie there, if the mirror loses its tail. */
  readonly timestamp: number;
}

/** Where a feed has stopped. */
export interface StopPoint {
  /** The one transaction that is in the way, if that is known. */
  readonly place: Place | undefined;
  /** The plugin and change within it, if a plugin halted. */
  readonly subject: Subject | undefined;
}

export interface Decided extends Place {
  readonly orders: Orders;
}

const Stored = Schema.Struct({
  fingerprint: Schema.String,
  fileNumber: Schema.Int,
  offset: Schema.Int,
  timestamp: Schema.Int,
  orders: Schema.Struct({
    decisions: Schema.Array(
      Schema.Struct({
        stage: Schema.NullOr(Schema.Int),
        ordinal: Schema.Int,
        decision: Schema.Literals(["keep", "drop"]),
      }),
    ),
    skip: Schema.Boolean,
  }),
});

const pathIn = (directory: string): string => join(directory, "decisions.json");

/** Under another chain a halt may be about something else. Then, or if the file is unreadable, the feed asks again. */
export const loadDecided = (directory: string, fingerprint: string): Effect.Effect<Decided | undefined> =>
  Disk.use((disk) => onDisk(directory, () => readJson(disk, pathIn(directory), Stored))).pipe(
    Effect.map((stored) => (stored?.fingerprint === fingerprint ? stored : undefined)),
    Effect.orElseSucceed(() => undefined),
  );

export const saveDecided = (directory: string, fingerprint: string, decided: Decided): Effect.Effect<void, LogError> =>
  Disk.use((disk) => onDisk(directory, () => writeJson(disk, pathIn(directory), { ...decided, fingerprint })));

const ordersAt = (decided: Decided | undefined, { fileNumber, offset, timestamp }: Place): Orders =>
  decided?.fileNumber === fileNumber && decided.offset === offset && decided.timestamp === timestamp
    ? decided.orders
    : { decisions: [], skip: false };

/** What was decided already on the very change that the feed has stopped at. */
export const decisionOn = (decided: Decided | undefined, { place, subject }: StopPoint): Decision | undefined =>
  place && subject && ordersAt(decided, place).decisions.find((each) => sameSubject(each, subject))?.decision;

/** Adds an order to those on the same transaction. Only a plugin that halted can tell which part `drop` is about. */
export const withOrder = (
  decided: Decided | undefined,
  place: Place,
  { subject }: StopPoint,
  order: Order,
): Decided => {
  const { decisions, skip } = ordersAt(decided, place);
  if (order === "skip" || !subject || (subject.stage === null && order === "drop")) {
    return { ...place, orders: { decisions: [], skip: true } };
  }
  const others = decisions.filter((each) => !sameSubject(each, subject));
  return { ...place, orders: { decisions: [...others, { ...subject, decision: order }], skip } };
};

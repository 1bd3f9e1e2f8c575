/** What the operator chose to leave out of the transactions at which a stream halted. It survives a restart. */

import { createHash } from "node:crypto";
import { dirname } from "node:path";
import type { SinkRecord } from "@binrelay/plugins/api";
import { Effect, Schema } from "effect";
import { Disk, ensureDirectory, type LogError, onDisk, readJson, writeJson } from "../log/index.ts";
import { type Culprit, sameCulprit } from "./stop.ts";

const Decided = Schema.Struct({
  culprit: Schema.Struct({ name: Schema.String, timestamp: Schema.Int }),
  skip: Schema.Boolean,
  /** The subjects of the halts that were answered with `--drop`. */
  dropped: Schema.Array(Schema.String),
});
export type Decided = typeof Decided.Type;

export const digestOf = (data: string | Buffer): string => createHash("sha256").update(data).digest("hex");

/** The same each time that the record is made: it leaves out the event's times and position. */
export const subjectOf = ({ topic, key, value }: SinkRecord): string =>
  digestOf(`${topic}\n${key}\n${value?.slice(0, value.lastIndexOf(',"source":{"version"'))}`);

/** Adds to what was decided on the same transaction. Without a subject, all of it is skipped. */
export const withDecision = (decided: Decided | undefined, culprit: Culprit, subject: string | undefined): Decided => {
  const dropped = decided && sameCulprit(decided.culprit, culprit) ? decided.dropped : [];
  return { culprit, skip: subject === undefined, dropped: subject === undefined ? [] : [...dropped, subject] };
};

/** If the file is unreadable, the stream asks again. */
export const loadDecided = (path: string): Effect.Effect<Decided | undefined> =>
  Disk.use((disk) => onDisk(path, () => readJson(disk, path, Decided))).pipe(Effect.orElseSucceed(() => undefined));

export const saveDecided = (path: string, decided: Decided): Effect.Effect<void, LogError> =>
  Disk.use((disk) =>
    onDisk(path, () => {
      ensureDirectory(disk, dirname(path));
      writeJson(disk, path, decided);
    }),
  );

/** The small JSON files of a data directory: checked when read, written atomically. */

import { Result, Schema } from "effect";
import { type Disk, readText, writeAtomically } from "./disk.ts";
import { LogError } from "./log.ts";

/** Undefined if there is no such file. */
export const readJson = <A>(disk: Disk, path: string, schema: Schema.Codec<A, unknown>): A | undefined => {
  const text = readText(disk, path);
  if (text === undefined) return undefined;
  const result = Schema.decodeResult(Schema.fromJsonString(schema))(text);
  if (Result.isSuccess(result)) return result.success;
  const problem = result.failure.message.replace(/\s+/g, " ");
  throw new LogError({ reason: "damaged", message: `${path} is damaged (${problem}); restore it from a backup` });
};

export const jsonText = (value: object): string => `${JSON.stringify(value, undefined, 2)}\n`;

export const writeJson = (disk: Disk, path: string, value: object): void =>
  writeAtomically(disk, path, jsonText(value));

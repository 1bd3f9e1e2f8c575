/** What a feed leaves out of the mirror file that it begins in. Its positions are counted from there. */

import { dirname, join } from "node:path";
import { type Effect, Schema } from "effect";
import {
  Disk,
  ensureDirectory,
  type LogError,
  type LogFile,
  type Mark,
  onDisk,
  readJson,
  writeJson,
} from "../log/index.ts";

const Beginning = Schema.Struct({ fileNumber: Schema.Int, transactions: Schema.Int });

const BEGINNING = "beginning.json";

/** All that a feed keeps beside its log. */
const RECORDS = [BEGINNING, "chain.json", "decisions.json", "state", "xa.json"];

/** Comes before a feed's first file. It clears away what an earlier feed of that name may have left. */
export const recordBeginning = (directory: string, { file, transactions }: Mark): Effect.Effect<void, LogError> =>
  Disk.use((disk) =>
    onDisk(directory, () => {
      ensureDirectory(disk, directory);
      for (const name of RECORDS) disk.remove(join(directory, name));
      writeJson(disk, join(directory, BEGINNING), { fileNumber: file.number, transactions });
    }),
  );

/** How many transactions of its mirror file come before the first of this feed file. */
export const transactionsBefore = (file: LogFile): Effect.Effect<number, LogError> =>
  Disk.use((disk) =>
    onDisk(file.path, () => {
      const beginning = readJson(disk, join(dirname(file.path), BEGINNING), Beginning);
      return beginning?.fileNumber === file.number ? beginning.transactions : 0;
    }),
  );

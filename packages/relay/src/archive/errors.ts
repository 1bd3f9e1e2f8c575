/** What can go wrong with an archive. Readers of a log see `LogError`s, whichever store failed. */

import { Data } from "effect";
import { LogError } from "../log/index.ts";

/** The store may answer later, so a replica is told to try again. */
export const unavailable = (what: string): LogError =>
  new LogError({ reason: "disk", message: `the archive is unavailable: ${what}` });

export const badObject = (key: string, what: string): LogError =>
  new LogError({ reason: "damaged", message: `archive object ${key} ${what}` });

/** The archive is sound, and this relay must not add to it. */
export class ArchiveRefusal extends Data.TaggedError("ArchiveRefusal")<{ readonly message: string }> {}

export const anotherHistory = (evidence: string): ArchiveRefusal =>
  new ArchiveRefusal({
    message:
      `the archive holds another history: ${evidence}; give this relay another archive.url, ` +
      "or an empty data directory to take up the archive's history",
  });

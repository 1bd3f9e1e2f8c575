/** Runs an archive's work at intervals, and keeps what went wrong for the status. */

import { Clock, Effect, type Scope } from "effect";
import type { ArchiveStatus } from "../status.ts";
import { supervise } from "../supervisor/index.ts";
import type { Manifest } from "./format.ts";
import type { UploadError } from "./upload.ts";

/** The longest pause after a failure. */
const RETRY_MS = 5000;

type Trouble = Pick<ArchiveStatus, "state"> & { readonly reason: string };

export interface Rounds {
  /** Of the last round. */
  trouble(): Trouble | undefined;
  /** When the last round without trouble began, in milliseconds since the epoch; undefined before the first. */
  succeededAt(): number | undefined;
}

const troubleOf = (error: UploadError): Trouble => {
  if (error._tag === "ArchiveRefusal") return { state: "refused", reason: error.message };
  return { state: error.reason === "disk" ? "unavailable" : "damaged", reason: error.message };
};

/** `round` gives what it waits for, if anything. A round begins every half of `everyMs`, leaving half for its work. */
export const runRounds = Effect.fnUntraced(function* (
  everyMs: number,
  round: Effect.Effect<string | undefined, UploadError>,
): Effect.fn.Return<Rounds, never, Scope.Scope> {
  let trouble: Trouble | undefined;
  let succeededAt: number | undefined;
  const once = Effect.gen(function* () {
    const beganAt = yield* Clock.currentTimeMillis;
    const found = yield* Effect.match(round, {
      onFailure: troubleOf,
      onSuccess: (reason): Trouble | undefined => (reason === undefined ? undefined : { state: "waiting", reason }),
    });
    // The reason for an outage differs from one request to the next.
    const isNew =
      found?.state !== trouble?.state || (found?.state !== "unavailable" && found?.reason !== trouble?.reason);
    if (isNew) yield* found ? Effect.logWarning(found.reason) : Effect.logInfo("the archive is in order again");
    trouble = found;
    if (found === undefined) succeededAt = beganAt;
    const left = beganAt + everyMs / 2 - (yield* Clock.currentTimeMillis);
    yield* Effect.sleep(found ? Math.min(everyMs / 2, RETRY_MS) : Math.max(0, Math.min(left, everyMs / 2)));
  });
  yield* supervise("archive", Effect.forever(once));
  return { trouble: () => trouble, succeededAt: () => succeededAt };
});

/** `open` is how much the last file has, as far as that is known. */
export const holdings = (
  manifest: Manifest | undefined,
  open: { readonly size: number; readonly storedBytes: number } | undefined,
): Pick<ArchiveStatus, "files" | "bytes" | "storedBytes" | "end"> => {
  const files = manifest?.files ?? [];
  const last = files.at(-1);
  return {
    files: files.length,
    bytes: files.reduce((sum, { closed = open }) => sum + (closed?.size ?? 0), 0),
    storedBytes: files.reduce((sum, { closed = open }) => sum + (closed?.storedBytes ?? 0), 0),
    end: last && open ? { file: last.name, offset: open.size } : null,
  };
};

/** Loads the parts of the relay's own code that it starts without. */

import { readdirSync, statSync } from "node:fs";
import { Data, Effect } from "effect";

export class InstallationError extends Data.TaggedError("InstallationError")<{ readonly message: string }> {}

/** The names and sizes of the built files, which tell one release from another. Empty if they cannot be read. */
const listFiles = (): string => {
  try {
    return readdirSync(new URL(".", import.meta.url))
      .filter((name) => name.startsWith("shared-") && name.endsWith(".js"))
      .map((name) => `${name} ${statSync(new URL(name, import.meta.url)).size}`)
      .join("\n");
  } catch {
    return "";
  }
};

const FILES_AT_START = listFiles();

/** Like Node's own cache of modules, it is per thread. */
const loaded = new WeakSet<() => Promise<unknown>>();

/**
 * `load` must be the same function each time, so that what it has loaded stays usable after an upgrade. Nothing new is
 * loaded then: the built files import from each other by short names, which mean other things in another release.
 */
export const loadOnDemand = <A>(what: string, load: () => Promise<A>): Effect.Effect<A, InstallationError> =>
  Effect.gen(function* () {
    const fault = (why: string): InstallationError => new InstallationError({ message: `cannot load ${what}: ${why}` });
    if (!loaded.has(load) && listFiles() !== FILES_AT_START) {
      return yield* fault("binrelay has been upgraded or removed since it started; restart the relay");
    }
    const code = yield* Effect.tryPromise({
      try: load,
      catch: (error) => fault(`${String(error).split("\n")[0]}; check the installation, and restart the relay`),
    });
    loaded.add(load);
    return code;
  });

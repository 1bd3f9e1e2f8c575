/**
 * A bucket in a folder, which several machines may mount. Its calls block their own thread: on Node's thread pool, a
 * mount that hangs would take the threads that the mirror is synced on.
 */

import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { Result } from "effect";
import { badObject } from "../errors.ts";
import { type Bucket, type Listed, MAX_OBJECT_BYTES } from "./bucket.ts";

const DRAFTS = ".drafts";
/** A draft this old was left by a process that died. */
const ABANDONED_AFTER_MS = 3_600_000;
/** Fewer names than this are quickly read again. */
const LARGE_FOLDER = 100;

/** Undefined if `run` fails with one of the `codes`. */
const unless = <A>(codes: ReadonlyArray<string>, run: () => A): A | undefined => {
  try {
    return run();
  } catch (error) {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    throw error;
  }
};

const syncDirectory = (path: string): void => {
  const descriptor = fs.openSync(path, "r");
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
};

/** Gives the folders that were missing, innermost first. */
const makeDirectory = (path: string): ReadonlyArray<string> => {
  if (fs.existsSync(path)) return [];
  const outer = makeDirectory(dirname(path));
  unless(["EEXIST"], () => fs.mkdirSync(path, { mode: 0o750 }));
  syncDirectory(dirname(path));
  return [path, ...outer];
};

const removeIfEmpty = (path: string): void => unless(["ENOTEMPTY", "EEXIST", "ENOENT"], () => fs.rmdirSync(path));

const removeAbandoned = (drafts: string): void => {
  for (const name of fs.readdirSync(drafts)) {
    const modifiedAt = fs.statSync(join(drafts, name), { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - modifiedAt > ABANDONED_AFTER_MS) fs.rmSync(join(drafts, name), { force: true });
  }
};

/** A folder that is gone or bare, as when it is not mounted, must not pass for an archive that has lost an object. */
const assertMounted = (root: string): void => {
  if (fs.readdirSync(root).every((name) => name === DRAFTS)) throw new Error("its folder is empty");
};

export const folderBucket = (root: string): Bucket => {
  const drafts = join(root, DRAFTS);
  let hasSwept = false;
  let hasHadObjects = false;
  let made: ReadonlyArray<string> = [];
  /** Where the last listing that was cut short goes on, so that a large folder is not read again for each page. */
  let rest: { readonly after: string; readonly names: ReadonlyArray<string>; readonly from: number } | undefined;

  const namesIn = (folder: string, after: string): ReadonlyArray<string> => {
    const last = after.slice(folder.length);
    return (unless(["ENOENT"], () => fs.readdirSync(join(root, folder))) ?? []).filter((name) => name > last).sort();
  };

  return {
    list: async ({ folder, after = folder, limit }) => {
      const goesOn = rest?.after === after ? rest : undefined;
      const names = goesOn?.names ?? namesIn(folder, after);
      const found: Array<Listed> = [];
      let next = goesOn?.from ?? 0;
      while (next < names.length && found.length < limit) {
        const key = folder + names[next++];
        const size = fs.statSync(join(root, key), { throwIfNoEntry: false })?.size;
        if (size !== undefined) found.push({ key, size });
      }
      if (names.length - next > LARGE_FOLDER) rest = { after: folder + names[next - 1], names, from: next };
      else if (goesOn) rest = undefined;
      hasHadObjects ||= found.length > 0;
      return found;
    },
    get: async (key) => {
      const path = join(root, key);
      const size = fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0;
      if (size > MAX_OBJECT_BYTES) throw badObject(key, `is impossibly large, at ${size} bytes`);
      const bytes = unless(["ENOENT"], () => fs.readFileSync(path));
      if (bytes === undefined) assertMounted(root);
      return bytes;
    },
    create: async (key, bytes) => {
      const [path, draft] = [join(root, key), join(drafts, randomUUID())];
      // Otherwise the archive would go on in the bare folder that a mount leaves behind.
      if (hasHadObjects) assertMounted(root);
      made = [...makeDirectory(drafts), ...made];
      if (!hasSwept) removeAbandoned(drafts);
      hasSwept = true;
      makeDirectory(dirname(path));
      try {
        fs.writeFileSync(draft, bytes, { mode: 0o640, flush: true });
        // Unlike a rename, a link never replaces what is there.
        const isNew = unless(["EEXIST"], () => fs.linkSync(draft, path) ?? true) ?? false;
        syncDirectory(dirname(path));
        return isNew;
      } finally {
        fs.rmSync(draft, { force: true });
      }
    },
    remove: async (key) => {
      fs.rmSync(join(root, key), { force: true });
      removeIfEmpty(dirname(join(root, key)));
    },
    // Folders that `check` made under another account than the relay's would keep the relay out.
    close: () => {
      for (const path of made) Result.try(() => removeIfEmpty(path));
    },
  };
};

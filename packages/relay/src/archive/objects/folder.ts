/**
 * A bucket in a folder, which several machines may mount. Its calls block their own thread: on Node's thread pool, a
 * mount that hangs would take the threads that the mirror is synced on.
 */

import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { badObject } from "../errors.ts";
import { type Bucket, MAX_OBJECT_BYTES } from "./bucket.ts";

const DRAFTS = ".drafts";
/** A draft this old was left by a process that died. */
const ABANDONED_AFTER_MS = 3_600_000;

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

const makeDirectory = (path: string): void => {
  if (fs.existsSync(path)) return;
  makeDirectory(dirname(path));
  unless(["EEXIST"], () => fs.mkdirSync(path, { mode: 0o750 }));
  syncDirectory(dirname(path));
};

const removeAbandoned = (drafts: string): void => {
  for (const name of fs.readdirSync(drafts)) {
    const modifiedAt = fs.statSync(join(drafts, name), { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - modifiedAt > ABANDONED_AFTER_MS) fs.rmSync(join(drafts, name), { force: true });
  }
};

/** A folder that is gone or bare, as when it is not mounted, must not pass for an archive that has lost an object. */
const assertMounted = (root: string): void => {
  if (fs.readdirSync(root).length === 0) throw new Error("its folder is empty");
};

export const folderBucket = (root: string): Bucket => {
  const drafts = join(root, DRAFTS);
  let hasSwept = false;
  return {
    list: async ({ folder, after = "", limit }) =>
      (unless(["ENOENT"], () => fs.readdirSync(join(root, folder))) ?? [])
        .map((name) => folder + name)
        .filter((key) => key > after)
        .sort()
        .slice(0, limit)
        .flatMap((key) => {
          const size = fs.statSync(join(root, key), { throwIfNoEntry: false })?.size;
          return size === undefined ? [] : [{ key, size }];
        }),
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
      makeDirectory(drafts);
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
      unless(["ENOTEMPTY", "EEXIST", "ENOENT"], () => fs.rmdirSync(dirname(join(root, key))));
    },
    close: () => {},
  };
};

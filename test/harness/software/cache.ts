/** The folder that keeps fetched servers and initialised data directories between runs. */

import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const CACHE = resolve(process.env.BINRELAY_CACHE ?? fileURLToPath(new URL("../../../.cache", import.meta.url)));

const entries = new Map<string, Promise<string>>();

/** Gives the folder `name`, filling it first if need be. It appears whole or not at all, so processes may race. */
export function cached(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const entry = entries.get(name) ?? create(join(CACHE, name), fill);
  entries.set(name, entry);
  return entry;
}

async function create(path: string, fill: (folder: string) => Promise<void>): Promise<string> {
  if (existsSync(path)) return path;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${path}.draft-`);
  try {
    await fill(draft);
    renameSync(draft, path);
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return path;
}

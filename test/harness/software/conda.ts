/** Fetches programs from conda-forge into the cache. */

import { join } from "node:path";
import { mustRun, which } from "../process.ts";
import { cached } from "./cache.ts";

export const hasConda = process.platform === "linux" && process.arch === "x64" && which("micromamba") !== undefined;

/** Gives the folder that holds `bin/`. */
export async function condaPackages(name: string, packages: readonly string[]): Promise<string> {
  const folder = await cached(name, async (draft) => {
    if (!hasConda) throw new Error("fetching it needs micromamba, and Linux on x86-64");
    console.error(`Fetching ${name} into the cache (once)`);
    const where = ["--prefix", join(draft, "root"), "--override-channels", "--channel", "conda-forge"];
    await mustRun(["micromamba", "create", "--quiet", "--yes", ...where, ...packages]);
  });
  return join(folder, "root");
}

/** Brings dist/ up to date with the source, leaving out the slow type declarations. */

import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

export async function buildRelay(): Promise<void> {
  // Imported here, or every test file would pay for loading the bundler.
  const { build } = await import("tsdown");
  await build({ cwd: CHECKOUT, dts: false, clean: false, logLevel: "warn" });
}

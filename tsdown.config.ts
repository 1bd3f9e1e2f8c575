/** Builds the root package. The workspace packages are bundled into it; its dependencies stay outside. */

import { defineConfig } from "tsdown";

export default defineConfig({
  entry: ["src/*.ts"],
  target: "node20.19",
  fixedExtension: false,
  // Stable names, so that a rebuild overwrites them, and none that could take an entry point's.
  outputOptions: { chunkFileNames: "shared-[name].js" },
  // Without `eager`, the compiler takes the linked workspace packages for libraries and declares nothing of theirs.
  dts: { eager: true },
  deps: { alwaysBundle: [/^@binrelay\//] },
});

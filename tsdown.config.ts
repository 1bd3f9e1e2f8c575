/** Builds the root package. The workspace packages are bundled into it; its dependencies stay outside. */

import { defineConfig } from "tsdown";

export default defineConfig({
  entry: ["src/*.ts"],
  target: "node20.19",
  fixedExtension: false,
  hash: false,
  dts: true,
  deps: { alwaysBundle: [/^@binrelay\//] },
});

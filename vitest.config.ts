import { defineConfig } from "vitest/config";

import { noSkips } from "./test/harness/no-skips.ts";

const SOAK = "test/soak/**/*.test.ts";

export default defineConfig(({ mode }) => ({
  test: {
    // More files than cores: much of a test is waiting for a server to start or stop.
    maxWorkers: "200%",
    reporters: process.env.CI ? ["default", noSkips] : ["default"],
    projects: [
      { test: { name: "unit", include: ["{packages,scripts}/**/*.test.ts"], testTimeout: 60_000, isolate: false } },
      {
        test: {
          name: "e2e",
          include: mode === "soak" ? [SOAK, "test/install/*.test.ts"] : ["test/**/*.test.ts", `!${SOAK}`],
          env: { BINRELAY_SOAK: mode === "soak" ? "1" : "" },
          globalSetup: "test/harness/global-setup.ts",
          setupFiles: "test/harness/setup.ts",
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
}));

import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

import { noSkips } from "./test/harness/no-skips.ts";

const SOAK = "test/soak/**/*.test.ts";
const INSTALL = "test/install/*.test.ts";
const FULL_ONLY = ["test/**/*.full.test.ts", INSTALL];

/** The files with suites for several kinds of server. Any other has had its one run in `npm test`. */
const withMatrix = (): string[] =>
  readdirSync("test", { recursive: true, encoding: "utf8" })
    .map((name) => `test/${name}`)
    .filter((path) => path.endsWith(".test.ts") && /describeEach|KINDS|FLAVOURS/.test(readFileSync(path, "utf8")));

/** `quick` is `npm test`, and `full` is what that leaves out. Without a mode, both run. */
const endToEnd = (mode: string): string[] => {
  if (mode === "soak") return [SOAK, INSTALL];
  if (mode === "full") return [...withMatrix(), ...FULL_ONLY, `!${SOAK}`];
  return ["test/**/*.test.ts", ...[SOAK, ...(mode === "quick" ? FULL_ONLY : [])].map((pattern) => `!${pattern}`)];
};

export default defineConfig(({ mode }) => {
  process.env.BINRELAY_SUITE = mode;
  return {
    test: {
      // More files than cores: much of a test is waiting for a server to start or stop.
      maxWorkers: 2 * availableParallelism(),
      reporters: process.env.CI ? ["default", noSkips] : ["default"],
      projects: [
        { test: { name: "unit", include: ["{packages,scripts}/**/*.test.ts"], testTimeout: 60_000, isolate: false } },
        {
          test: {
            name: "e2e",
            include: endToEnd(mode),
            // A file may have all its suites in the other mode.
            passWithNoTests: mode === "quick" || mode === "full",
            env: { BINRELAY_SOAK: mode === "soak" ? "1" : "" },
            globalSetup: "test/harness/global-setup.ts",
            setupFiles: "test/harness/setup.ts",
            testTimeout: 120_000,
            hookTimeout: 120_000,
          },
        },
      ],
    },
  };
});

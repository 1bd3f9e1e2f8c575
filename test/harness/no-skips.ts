/** A reporter for CI that fails the run if a test was skipped. */

import type { Reporter, TestModule } from "vitest/node";

export const noSkips: Reporter = {
  onTestRunEnd(modules: ReadonlyArray<TestModule>) {
    const skipped = modules.flatMap((module) => [...module.children.allTests("skipped")]);
    for (const { fullName } of skipped) {
      console.error(`Skipped in CI: ${fullName}`);
      process.exitCode = 1;
    }
  },
};

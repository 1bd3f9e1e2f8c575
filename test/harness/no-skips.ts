/** A reporter for CI that fails the run if a test was skipped. */

import type { Reporter, TestModule } from "vitest/node";

export const noSkips: Reporter = {
  onTestRunEnd(modules: ReadonlyArray<TestModule>) {
    const skipped = modules.flatMap((module) => [...module.children.allTests("skipped")]);
    // Without the corpus, which is not part of the repository, its tests are the only ones that may skip.
    const excused = (name: string): boolean => !process.env.BINRELAY_BINLOG_CORPUS && /MySQL 8/.test(name);
    for (const { fullName } of skipped.filter((each) => !excused(each.fullName))) {
      console.error(`Skipped in CI: ${fullName}`);
      process.exitCode = 1;
    }
  },
};

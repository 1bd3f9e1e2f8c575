/** Runs once before the end-to-end tests: builds the command they run, and finds or fetches the servers. */

import type { TestProject } from "vitest/node";
import { buildRelay } from "./build.ts";
import { checkpoint } from "./cleanup.ts";
import { distributions, KINDS, libfaketime, perconaTool, sysbenchScript, Unavailable } from "./software/index.ts";
import { template } from "./template.ts";

export default async function setup(project: TestProject): Promise<void> {
  await buildRelay();
  project.onTestsRerun(buildRelay);

  const release = checkpoint();
  const unavailable: string[] = [];
  const servers = KINDS.map((kind) => [kind, async () => template(await distributions[kind]())] as const);
  for (const [name, find] of [
    ...servers,
    ["sysbench", sysbenchScript],
    ["libfaketime", libfaketime],
    ...(process.env.BINRELAY_SUITE === "quick" ? [] : ([["percona-toolkit", perconaTool]] as const)),
  ] as const) {
    try {
      await find();
    } catch (error) {
      if (!(error instanceof Unavailable) || process.env.CI === "true") throw error;
      console.warn(`${error.message}\nThe tests that need it are skipped.\n`);
      unavailable.push(name);
    }
  }
  release();
  process.env.BINRELAY_UNAVAILABLE = unavailable.join(",");
}

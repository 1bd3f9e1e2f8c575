/** Everything the harness starts is recorded here, so that it ends with the test, the suite or the process. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

interface Resource {
  /** Synchronous, so that it also works while the process exits. */
  readonly release: () => void;
  /** What to print when a test fails. */
  readonly report?: () => string;
}

const resources: Resource[] = [];

export function own(resource: Resource): void {
  resources.push(resource);
}

/** Returns a function that releases everything started after this call, newest first. */
export function checkpoint(): () => void {
  const depth = resources.length;
  return () => {
    while (resources.length > depth) resources.pop()?.release();
  };
}

export function reports(): string[] {
  return resources.flatMap((resource) => resource.report?.() ?? []);
}

/** An empty folder that is removed with everything else. */
export function tempDir(): string {
  const path = mkdtempSync(join(tmpdir(), "binrelay-"));
  own({ release: () => rmSync(path, { recursive: true, force: true, maxRetries: 10 }) });
  return path;
}

process.once("exit", checkpoint());
process.once("SIGINT", () => process.exit(130));
process.once("SIGTERM", () => process.exit(143));

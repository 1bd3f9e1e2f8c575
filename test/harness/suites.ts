/** Suites that need real servers, and are skipped where those cannot be had. */

import { beforeAll, describe, expect, test } from "vitest";
import { checkpoint } from "./cleanup.ts";
import { KINDS, type Kind } from "./software/index.ts";

/** Always true under CI, where the global setup fails instead. */
export function available(software: Kind | "sysbench" | "libfaketime" | "percona-toolkit"): boolean {
  return !process.env.BINRELAY_UNAVAILABLE?.split(",").includes(software);
}

/**
 * One suite for each kind, leaving out `mysql-8` where it is not among `KINDS`.
 * `npm test` runs those of the `quick` kinds, and `test:full` the others.
 * What its `beforeAll` starts is released when it ends.
 */
export function describeEach<K extends Kind>(
  kinds: readonly K[],
  title: string,
  body: (kind: K) => void,
  quick: readonly Kind[] = kinds.slice(0, 1),
): void {
  const isFullOnly = /(\.full|\/install)\.test\.ts$/.test(expect.getState().testPath ?? "");
  for (const kind of kinds) {
    if (!isFullOnly && process.env.BINRELAY_SUITE === (quick.includes(kind) ? "full" : "quick")) continue;
    if (kind === "mysql-8" && !KINDS.includes("mysql-8")) continue;
    describe.skipIf(!available(kind))(`${title} (${kind})`, () => {
      beforeAll(() => checkpoint());
      body(kind);
    });
  }
}

/** For a test that only some kinds of server have: on the others it does not exist, so a skip always means a lack. */
export function testWhere(applies: boolean): (...args: Parameters<typeof test>) => void {
  return applies ? test : () => {};
}

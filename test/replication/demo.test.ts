/** `npm run demo` shows what it promises, and leaves nothing behind. */

import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { available, CHECKOUT, connect, mustRun, tempDir } from "../harness/index.ts";

test.runIf(available("mariadb-10.11"))("the demo shows rows acknowledged and arriving, and cleans up", async () => {
  const TMPDIR = tempDir();
  // Not through npm, whose script would rebuild dist/ under the other tests.
  const command = [process.execPath, "--import", "tsx", "scripts/demo.ts"];
  const output = await mustRun(command, { cwd: CHECKOUT, env: { TMPDIR } });

  expect(output).toMatch(/biscuits +acked in [\d.]+ ms +orders 5, cards 5 +orders 5\n/);
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith("binrelay-"))).toEqual([]);
  const ports = [...output.matchAll(/127\.0\.0\.1:(\d+)/g)].map(([, port]) => Number(port));
  expect(ports).toHaveLength(4);
  for (const port of ports) await expect(connect({ port })).rejects.toThrow();
});

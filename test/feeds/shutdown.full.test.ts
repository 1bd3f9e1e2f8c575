/** Stopping a relay whose plugins cannot be stopped. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { describeEach, eventually, mustRun, startRelay, startServer, tempDir } from "../harness/index.ts";

const HOSTILE = fileURLToPath(new URL("hostile.js", import.meta.url));

describeEach(["mariadb-10.11"], "feeds inside a system call that never returns", (kind) => {
  test("are stopped together, and the process ends", async () => {
    const primary = await startServer(kind);
    await primary.sql("CREATE DATABASE d; CREATE TABLE d.harm (n INT); INSERT INTO d.harm VALUES (1)");
    const flag = join(tempDir(), "flag");
    writeFileSync(flag, "");
    await mustRun(["mkfifo", `${flag}.fifo`]);
    const feed = { timeout: "1h", plugins: [{ [HOSTILE]: { harm: "block", while: flag } }] };
    const relay = await startRelay({ source: primary, config: { feeds: { a: feed, b: feed, c: feed } } });
    await eventually(() => relay.log().match(/about to block/g)?.length === 3);
    relay.signal("SIGTERM");
    // One after another, they would take 30 s.
    await eventually(() => expect(() => process.kill(relay.pid(), 0)).toThrow("ESRCH"), 20_000);
  });
});

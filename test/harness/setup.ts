/** Loaded before each end-to-end test file: releases what its tests start, and shows the relays' logs on failure. */

import { afterAll, beforeEach } from "vitest";
import { checkpoint, reports } from "./cleanup.ts";

afterAll(checkpoint());

beforeEach(({ task, onTestFinished }) => {
  const release = checkpoint();
  onTestFinished(() => {
    if (task.result?.state === "fail") for (const report of reports()) console.error(report);
    release();
  });
});

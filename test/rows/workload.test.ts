/** The masked workload, once with names in the binlog and once without. */

import { test } from "vitest";
import { describeEach } from "../harness/index.ts";
import { runWorkload } from "./workload.ts";

describeEach(["mysql-5.7", "mariadb-11.8"], "a random workload", (kind) => {
  test("leaves no marker in the feed, and the replica applies all of it", () => runWorkload(kind, { extraSteps: 5 }));
});

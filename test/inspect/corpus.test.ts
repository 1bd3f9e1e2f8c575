/** `binrelay inspect` on files written by MySQL 8 and 9. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { binrelay } from "../harness/index.ts";
import { inspect } from "./inspect.ts";

const corpus = process.env.BINRELAY_BINLOG_CORPUS ?? "";

describe.skipIf(!corpus)("inspect, on the files of MySQL 8 and 9", () => {
  const files = () => readdirSync(corpus).flatMap((name) => (name.endsWith(".md") ? [] : join(corpus, name)));

  test("decodes every event, those inside payloads and under tagged GTIDs included", async () => {
    const events = await inspect(...files());
    expect(events.filter(({ typeCode }) => typeCode)).toEqual([]);
    const rows = events.filter((event) => event.rows);
    expect(rows.filter(({ inPayload }) => inPayload)).toHaveLength(4);
    expect(rows.find(({ gtid }) => gtid?.split(":").length === 3)?.rows).toEqual([
      { after: { "@1": 3, "@2": 100, "@3": "250.00" } },
    ]);
  });

  test("prints vectors and partial JSON updates", async () => {
    const { stdout } = await binrelay(["inspect", ...files()]);
    expect(stdout).toContain("insert id=1 vector_column=[1.1, 2.2, 3.3]\n");
    expect(stdout).toContain("to @2=edits(replace '$.age' '26') @3='Joe' @4=26\n");
  });
});

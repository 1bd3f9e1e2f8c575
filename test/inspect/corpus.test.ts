/** `binrelay inspect` on files written by MySQL 8 and 9. */

import { expect, test } from "vitest";
import { CORPUS_FILES, hasCorpus, RECORDED, recorded } from "../fixtures/index.ts";
import { binrelay, testWhere } from "../harness/index.ts";
import { inspect } from "./inspect.ts";

test("decodes every event that MySQL 8.0 wrote, those inside payloads included", async () => {
  const events = await inspect(...RECORDED.map((name) => recorded(name)));
  expect(events.filter(({ typeCode, error }) => typeCode || error)).toEqual([]);
  const compressed = events.filter(({ inPayload }) => inPayload).flatMap(({ rows = [] }) => rows);
  expect(compressed[0]).toEqual({ after: { id: 1, note: "a".repeat(300) } });
  // Five single rows, then 40 inserted, 38 deleted, and one in an XA transaction. CREATE ... SELECT is not compressed.
  expect(compressed).toHaveLength(5 + 40 + 38 + 1);
});

test("prints MySQL 8.0's partial JSON updates and generated keys", async () => {
  const { stdout } = await binrelay(["inspect", recorded("partial-json"), recorded("generated-keys")]);
  expect(stdout).toContain("a=edits(replace '$.n' '2')");
  expect(stdout).toContain("a=edits(remove '$.list[0]')");
  expect(stdout).toContain("insert my_row_id=3 page='cart' n=2\n");
});

testWhere(hasCorpus)("decodes every event of the corpus, those under tagged GTIDs included", async () => {
  const events = await inspect(...CORPUS_FILES);
  expect(events.filter(({ typeCode }) => typeCode)).toEqual([]);
  const rows = events.filter((event) => event.rows);
  expect(rows.filter(({ inPayload }) => inPayload)).toHaveLength(4);
  expect(rows.find(({ gtid }) => gtid?.split(":").length === 3)?.rows).toEqual([
    { after: { "@1": 3, "@2": 100, "@3": "250.00" } },
  ]);
});

testWhere(hasCorpus)("prints the corpus's vectors and partial JSON updates", async () => {
  const { stdout } = await binrelay(["inspect", ...CORPUS_FILES]);
  expect(stdout).toContain("insert id=1 vector_column=[1.1, 2.2, 3.3]\n");
  expect(stdout).toContain("to @2=edits(replace '$.age' '26') @3='Joe' @4=26\n");
});

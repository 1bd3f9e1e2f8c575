import { expect, test } from "vitest";
import { statement } from "../verdicts/testing/run-plugin.ts";
import { analyze } from "./statements.ts";

test("a long statement is analysed once for a whole chain, and again when it is changed", () => {
  const context = { feed: "test", flavour: "mariadb", version: "10.11.6", lowerCaseTableNames: 0 } as const;
  const change = statement(`INSERT t VALUES ${"(1),".repeat(1000)}(2)`);
  expect(analyze(change, context)).toBe(analyze(change, context));
  expect(analyze(change.withDatabase("copy"), context)).toMatchObject({ references: [{ database: "copy" }] });
});

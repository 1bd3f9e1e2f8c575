import { expect, test } from "vitest";
import { jsonSchema } from "./json-schema.ts";

test("the shipped JSON Schema is current (`npm run schema` rewrites it)", async () => {
  await expect(`${JSON.stringify(jsonSchema(), null, 2)}\n`).toMatchFileSnapshot("../../../../binrelay.schema.json");
});

import { expect, test } from "vitest";
import { checkOrder } from "./check-order.ts";
import { mask } from "./mask/index.ts";
import { rewrite } from "./rewrite/index.ts";

test.each([
  [{ databases: { shop: "copy" } }, "shop.people", true],
  [{ databases: { shop: "copy" } }, "shop.people_*", true],
  [{ tables: { "shop.people": "folk" } }, "shop.people", true],
  [{ databases: { shop: "copy" } }, "copy.people", false],
  [{ databases: { shop: "copy" } }, "*.people", false],
  [{ databases: { shop: "copy", copy: "shop" } }, "shop.people", false],
  [{ databases: { shop: "copy" }, tables: { "shop.people": "shop.people" } }, "shop.p*", false],
  [{ tables: { "shop.people": "folk", "shop.folk": "people" } }, "shop.people", false],
  [{ tables: { "shop.people": "folk" } }, "shop.cards", false],
])("after rewrite %j, a mask of %s is refused: %s", (options, table, refused) => {
  const links = [
    { plugin: rewrite, options },
    { plugin: mask, options: { columns: [{ table, column: 1, with: null }] } },
  ];
  expect(checkOrder(links)?.includes(table) ?? false).toBe(refused);
  expect(checkOrder(links.toReversed())).toBeUndefined();
});

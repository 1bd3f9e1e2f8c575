import { expect, test } from "vitest";
import { checkOrder } from "./check-order.ts";
import { mask } from "./mask/index.ts";
import { rewrite } from "./rewrite/index.ts";

const toMid = { databases: { shop: "mid" } };
const toCopy = { databases: { mid: "copy" } };

test.each([
  [[toMid], "shop.people", false],
  [[toMid], "mid.people", false],
  [[toMid, toCopy], "shop.people", false],
  [[toMid, toCopy], "copy.people", false],
  [[toMid, toCopy], "*.people", false],
  [[toMid, toCopy], "mid.people", true],
  [[toMid, toCopy], "mid.people_*", true],
  [[toMid, { tables: { "mid.people": "folk" } }], "mid.peo*", true],
  [[toMid, { tables: { "mid.people": "folk" } }], "mid.cards", false],
  [[{ tables: { "shop.people": "folk" } }, toMid], "shop.folk", true],
])("after the rewrites %j, a mask of %s is refused: %s", (rewrites, table, refused) => {
  const links = [
    ...rewrites.map((options) => ({ plugin: rewrite, options })),
    { plugin: mask, options: { columns: [{ table, column: 1, with: null }] } },
  ];
  expect(checkOrder(links)?.includes(table) ?? false).toBe(refused);
  expect(checkOrder(links.toReversed())).toBeUndefined();
});

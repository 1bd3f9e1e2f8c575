/** A few seeds. BINRELAY_SEEDS names others, and BINRELAY_HISTORY gives histories in words, with `;` between them. */

import { KINDS, type Kind } from "../harness/index.ts";
import { describeHistories, describeSeeds, parseSeeds } from "./suite.ts";

const { BINRELAY_SEEDS = "1-4", BINRELAY_HISTORY } = process.env;

const given = BINRELAY_HISTORY?.split(";").map((text) => text.trim().split(/\s+/));
for (const [kind] of given ?? []) {
  if (!KINDS.includes(kind as Kind)) throw new Error(`A history begins with one of ${KINDS.join(", ")}, not ${kind}`);
}

for (const kind of KINDS) {
  const own = given?.filter(([first]) => first === kind).map(([, ...words]) => [words.join(" "), words]);
  if (own) describeHistories(kind, Object.fromEntries(own));
  else describeSeeds(kind, parseSeeds(BINRELAY_SEEDS));
}

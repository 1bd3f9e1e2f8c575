import fc from "fast-check";
import { expect, test } from "vitest";
import { parseSet } from "./set-codec.ts";
import { subtractGtidSet } from "./subtract.ts";

const UUID = "3e11fa47-71ca-11e1-9e33-c80aa9429562";
const gtids = fc.array(
  fc.tuple(fc.constantFrom(UUID, `${UUID}:tag`), fc.integer({ min: 1, max: 16 })).map((parts) => parts.join(":")),
  { maxLength: 40, size: "max" },
);

test("the difference of two sets holds exactly the GTIDs that only the first has", () => {
  fc.assert(
    fc.property(gtids, gtids, (first, second) => {
      const difference = subtractGtidSet(parseSet(first.join(",")), parseSet(second.join(",")));
      const expected = parseSet(first.filter((gtid) => !second.includes(gtid)).join(","));
      expect(difference.toString()).toBe(expected.toString());
    }),
    { seed: 1, numRuns: 500 },
  );
});

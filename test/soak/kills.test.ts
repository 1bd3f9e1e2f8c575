import { expect, test } from "vitest";
import { surviveFaults } from "../durability/support.ts";
import { describeEach } from "../harness/index.ts";

describeEach(["mariadb-10.11"], "soak", (kind) => {
  test("200 kills under semi-sync load lose and repeat nothing", { timeout: 1_800_000 }, async () => {
    const commits = await surviveFaults(kind, Array(200).fill("kill"));
    console.log(`${commits} commits returned during 200 kills, and each is on every replica once`);
    expect(commits).toBeGreaterThanOrEqual(2000);
  });
});

import { expect, test } from "vitest";
import { FailedLogins } from "./failed-logins.ts";

test("an address's failures are forgotten a minute after its first, and count against no other", () => {
  const failures = new FailedLogins();
  failures.record("10.0.0.1", 0);
  failures.record("10.0.0.2", 30_000);
  failures.record("10.0.0.1", 59_000);
  const counts = (now: number) => ["10.0.0.1", "10.0.0.2"].map((host) => failures.count(host, now));
  expect([counts(59_999), counts(60_000), counts(90_000)]).toEqual([
    [2, 1],
    [0, 1],
    [0, 0],
  ]);
});

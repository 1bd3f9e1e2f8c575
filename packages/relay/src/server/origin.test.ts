import { Effect } from "effect";
import { expect, test } from "vitest";
import { makeOrigin } from "./origin.ts";

const UUID = "3e11fa47-71ca-11e1-9e33-c80aa9429562";
const originOf = (version, askSource) =>
  makeOrigin({ profile: () => ({ version, serverId: 1, variables: {} }), askSource });

test("clients that ask together share a query, and none gets an answer from before it asked", async () => {
  let queries = 0;
  const origin = originOf("10.11.1-MariaDB", () =>
    Effect.delay(Effect.succeed([["1", "Debian", `0-1-${++queries}`, ""]]), 5),
  );
  await Effect.runPromise(Effect.all(Array(200).fill(origin.state), { concurrency: "unbounded" }));
  expect(queries).toBeLessThan(10);
  const next = `0-1-${queries + 1}`;
  expect((await Effect.runPromise(origin.state))?.logged).toBe(next);
});

test("a transaction that waits for its acknowledgement counts as the source's", async () => {
  const origin = originOf("8.0.40", () => Effect.succeed([["1", UUID, "ON", `${UUID}:6#12:7#13`, `${UUID}:1-5`]]));
  expect((await Effect.runPromise(origin.state))?.logged).toBe(`${UUID}:6:7,${UUID}:1-5`);
});

test.each([
  [UUID, "ON"],
  ["another server's UUID", "ON_PERMISSIVE"],
])("after an answer of gtid_mode ON, the profile of %s has %s", async (server_uuid, expected) => {
  let profile = { version: "8.0.40", serverId: 1, variables: { server_uuid, gtid_mode: "ON_PERMISSIVE" } };
  const origin = makeOrigin({
    profile: () => profile,
    saveProfile: (seen) => Effect.sync(() => (profile = seen)),
    askSource: () => Effect.succeed([["1", UUID, "ON", "", ""]]),
  });
  await Effect.runPromise(origin.state);
  expect(profile.variables).toEqual({ server_uuid, gtid_mode: expected });
});

test("a relay of an earlier release is not taken for the database server", async () => {
  const origin = originOf("10.11.1-MariaDB", () => Effect.succeed([["1", "binrelay", "0-1-5", "0-1-5"]]));
  expect(await Effect.runPromise(Effect.all([origin.state, origin.end]))).toEqual([undefined, undefined]);
});

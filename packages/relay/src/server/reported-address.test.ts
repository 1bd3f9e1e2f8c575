import { hostname } from "node:os";
import { expect, test } from "vitest";
import { reportedAddress } from "./reported-address.ts";

test.each([
  [["127.0.0.1:3307", "[2001:db8::5]:3308"], "8.4.3", { host: "2001:db8::5", port: 3308 }],
  [["/run/binrelay:1", "127.0.0.1:3307"], "8.4.3", { host: "127.0.0.1", port: 3307 }],
  [["0.0.0.0:3307"], "10.11.1-MariaDB", { host: "", port: 3307 }],
  [["[::]:3307"], "8.4.3", { host: hostname().length > 60 ? "" : hostname(), port: 3307 }],
  [["/run/binrelay.sock"], "8.4.3", { host: "", port: 0 }],
])("a relay that listens on %j reports to %s as %j", (listening, version, expected) => {
  expect(reportedAddress(listening, { version, serverId: 1, variables: {} })).toEqual(expected);
});

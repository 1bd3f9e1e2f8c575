import { expect, test } from "vitest";
import { inNetworks, isNetwork } from "./networks.ts";

test.each([
  ["10.1.2.3", "10.1.2.3", true],
  ["10.1.2.4", "10.1.2.3", false],
  ["10.1.255.1", "10.1.0.0/16", true],
  ["10.2.0.1", "10.1.0.0/16", false],
  ["2001:db8::7", "2001:db8::/32", true],
  ["2001:db9::7", "2001:db8::/32", false],
  ["2001:db8::7", "0.0.0.0/0", false],
  ["127.0.0.1", "localhost", true],
  ["::1", "localhost", true],
  ["localhost", "localhost", true],
  ["localhost", "0.0.0.0/0", false],
  ["10.1.2.3", "localhost", false],
  ["10.1.2.3", "10.%", false],
])("%s in %s: %s", (host, pattern, expected) => {
  expect(inNetworks(host, [pattern])).toBe(expected);
});

test.each(["", "%", "db1.example.com", "10.0.0.0/33", "10.0.0.0/", "::/129", "10.0.0"])(
  "%j is not a network",
  (pattern) => {
    expect(isNetwork(pattern)).toBe(false);
  },
);

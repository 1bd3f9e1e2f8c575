/** The `hosts` of an account: IP addresses, networks in CIDR form, and `localhost`. Names are never looked up. */

import { BlockList, isIP } from "node:net";

/** As a host, a client on a Unix socket. As a pattern, that and the loopback addresses. */
export const LOCALHOST = "localhost";

const LOOPBACK = ["127.0.0.0/8", "::1"];

interface Network {
  readonly address: string;
  readonly prefix: number;
}

export function isNetwork(pattern: string): boolean {
  return pattern === LOCALHOST || parseNetwork(pattern) !== undefined;
}

/** Whether `host` is in any of the networks. A pattern that is not a network holds nobody. */
export function inNetworks(host: string, patterns: ReadonlyArray<string>): boolean {
  if (host === LOCALHOST) return patterns.includes(LOCALHOST);
  const list = new BlockList();
  for (const pattern of patterns.flatMap((pattern) => (pattern === LOCALHOST ? LOOPBACK : pattern))) {
    const network = parseNetwork(pattern);
    if (network) list.addSubnet(network.address, network.prefix, family(network.address));
  }
  return list.check(host, family(host));
}

function parseNetwork(pattern: string): Network | undefined {
  const [, address = "", length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(pattern) ?? [];
  const bits = family(address) === "ipv6" ? 128 : 32;
  const prefix = Number(length ?? bits);
  return isIP(address) && prefix <= bits ? { address, prefix } : undefined;
}

function family(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

/** What the configuration needs to know about addresses. */

import { BlockList, isIP } from "node:net";
import { resolve } from "node:path";
import type { Address } from "./settings.ts";

const loopback = new BlockList();
loopback.addSubnet("127.0.0.0", 8);
loopback.addAddress("::1", "ipv6");

/** Whether only this machine can reach the address. */
export const isLocal = (address: Address): boolean => {
  if ("path" in address || address.host.toLowerCase() === "localhost") return true;
  const family = isIP(address.host);
  return family !== 0 && loopback.check(address.host, family === 6 ? "ipv6" : "ipv4");
};

export const absolute = (address: Address, directory: string): Address =>
  "path" in address ? { path: resolve(directory, address.path) } : address;

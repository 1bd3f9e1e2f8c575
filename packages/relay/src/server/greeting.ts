/** What the relay says first. Replicas decide what to ask by the version in it, so that is the source's. */

import { randomInt } from "node:crypto";
import { flavourOfVersion } from "@binrelay/protocol/binlog";
import { AuthPlugin, Capability, type Greeting, NONCE_LENGTH } from "@binrelay/protocol/wire";
import { MARIADB_10_PREFIX } from "../net/index.ts";

const OFFERED =
  Capability.foundRows |
  Capability.longFlag |
  Capability.connectWithDb |
  Capability.compress |
  Capability.zstd |
  Capability.protocol41 |
  Capability.interactive |
  Capability.transactions |
  Capability.secureConnection |
  Capability.ignoreSpace |
  Capability.multiStatements |
  Capability.multiResults |
  Capability.preparedMultiResults |
  Capability.pluginAuth |
  Capability.connectAttributes |
  Capability.longAuthData;

export function makeGreeting(version: string, connectionId: number, tls: boolean): Greeting {
  const mariadb = flavourOfVersion(version) === "mariadb";
  const major = Number.parseInt(version, 10);
  return {
    version: mariadb && major === 10 ? MARIADB_10_PREFIX + version : version,
    connectionId,
    capabilities: OFFERED | (mariadb ? 0 : Capability.mysql) | (tls ? Capability.tls : 0),
    // Printable, because some clients read it as text.
    nonce: Buffer.from(Array.from({ length: NONCE_LENGTH }, () => randomInt(0x21, 0x7f))),
    plugin: !mariadb && major >= 8 ? AuthPlugin.cachingSha2 : AuthPlugin.native,
  };
}

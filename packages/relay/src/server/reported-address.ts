/** The address under which the relay registers with its source, where tools look for the replicas behind it. */

import { hostname } from "node:os";
import { flavourOfVersion } from "@binrelay/protocol/binlog";
import type { SourceProfile } from "../log/index.ts";

export interface ReportedAddress {
  readonly host: string;
  /** 0 if the relay listens on Unix sockets alone. */
  readonly port: number;
}

const TCP_ADDRESS = /^\[?([^/]+?)\]?:(\d+)$/;
const LOOPBACK = /^(?:127\.|::1$)/;
const WILDCARDS = ["0.0.0.0", "::"];
/** Older servers refuse a replica that registers under a longer name. */
const MAX_HOST_LENGTH = 60;

/** `listening` are the addresses as bound. The first that other machines can reach is preferred. */
export const reportedAddress = (
  listening: ReadonlyArray<string>,
  source: SourceProfile | undefined,
): ReportedAddress => {
  const addresses = listening.flatMap((text) => {
    const [, host, port] = TCP_ADDRESS.exec(text) ?? [];
    return host === undefined ? [] : [{ host, port: Number(port) }];
  });
  const address = addresses.find(({ host }) => !LOOPBACK.test(host)) ?? addresses[0] ?? { host: "", port: 0 };
  if (!WILDCARDS.includes(address.host)) return address;
  // Given no host, MariaDB lists the address that the connection came from, and MySQL lists nothing.
  const isNamed = flavourOfVersion(source?.version ?? "") === "mysql" && hostname().length <= MAX_HOST_LENGTH;
  return { host: isNamed ? hostname() : "", port: address.port };
};

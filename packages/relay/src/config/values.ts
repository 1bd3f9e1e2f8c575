/** Schemas for values that people write as text: addresses, starting points and source URLs. */

import { isIPv6 } from "node:net";
import { Schema } from "effect";
import type { Address, TlsMode } from "./settings.ts";
import { parsed, text } from "./units.ts";

export const hostAndPort = (text: string, defaultPort?: number): { host: string; port: number } | undefined => {
  const [, ipv6, name, digits] = /^(?:\[([^\]]+)\]|([\p{L}\w.-]+))(?::(\d{1,5}))?$/u.exec(text) ?? [];
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
  const port = digits === undefined ? defaultPort : Number(digits);
  return host !== undefined && port !== undefined && port <= 0xffff ? { host, port } : undefined;
};

export const ListenAddress = parsed(
  Schema.Union([Schema.String, Schema.Int]),
  "HOST:PORT such as 127.0.0.1:3307 or [::1]:3307, a port, or a socket's path with a / in it",
  (address): Address | undefined => {
    if (address.includes("/")) return address.includes("://") ? undefined : { path: address };
    return hostAndPort(/^\d+$/.test(address) ? `127.0.0.1:${address}` : address);
  },
);

/** A binlog's file name, a MariaDB GTID position or a MySQL GTID set. Only the source can tell whether it has it. */
const PLACE = /^([^/]+\.\d+|\d+-\d+-\d+(\s*,\s*\d+-\d+-\d+)*|[\da-f-]{36}:[\w\s:,-]+)$/i;

export const Start = text("oldest, current, a file name such as bin.000042, or a GTID position", (start) => {
  if (/^(oldest|current)$/i.test(start)) return start.toLowerCase();
  return PLACE.test(start) ? start : undefined;
});

export const TLS_MODES = ["disabled", "preferred", "required", "verify-ca", "verify-identity"] as const;

export interface SourceUrl {
  readonly address: Address;
  readonly user: string;
  readonly password: string | undefined;
  readonly tls: TlsMode | undefined;
}

/** A % that begins no valid escape stands for itself. */
const percentDecode = (text: string): string =>
  text.replace(/(%[0-9a-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });

/** Not `new URL`, which ends a password at its first `/`, `?` or `#`. Here it runs to the last `@`. */
const parseSourceUrl = (url: string): SourceUrl | undefined => {
  const [, user, password, host, query] =
    /^(?:mysql|mariadb):\/\/([^:]+)(?::(.*))?@([^@/?]+)\/?(?:\?([^@]*))?$/is.exec(url) ?? [];
  const address = hostAndPort(host ?? "", 3306);
  const { socket, tls, ...unknown } = Object.fromEntries(new URLSearchParams(query));
  const mode = TLS_MODES.find((known) => known === tls);
  if (!user || !address?.port || mode !== tls || Object.keys(unknown).length > 0) return undefined;
  return {
    address: socket ? { path: socket } : address,
    user: percentDecode(user),
    password: password === undefined ? undefined : percentDecode(password),
    tls: mode,
  };
};

export const SourceUrl = text(
  "mysql://USER:PASSWORD@HOST:PORT, with no database, and optionally ?socket=PATH or ?tls=MODE",
  parseSourceUrl,
);

/** Addresses as people read them. */

import type { Address } from "./options.ts";

/** `host:port`, `[host]:port` for IPv6, or a socket's path. */
export function formatAddress(address: Address): string {
  if ("path" in address) return address.path;
  return address.host.includes(":") ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

const SOCKET_FAULTS: Readonly<Record<string, string>> = {
  EACCES: "permission denied",
  EADDRINUSE: "the address is already in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EAI_AGAIN: "the host name could not be looked up",
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EHOSTUNREACH: "no route to the host",
  ENETUNREACH: "no route to the network",
  ENOENT: "no such file or folder",
  ENOTFOUND: "unknown host name",
  EPIPE: "connection closed",
  ETIMEDOUT: "timed out",
};

/** A socket's or OpenSSL's error in a few words. */
export function describeFault(error: NodeJS.ErrnoException & { readonly reason?: string }): string {
  return SOCKET_FAULTS[error.code ?? ""] ?? error.reason ?? error.message;
}

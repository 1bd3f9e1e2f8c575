/** The TLS handshake, from either end, over a socket on which the login has begun. */

import { isIP, type Socket } from "node:net";
import { checkServerIdentity, connect, createServer, type SecureContextOptions, type TLSSocket } from "node:tls";
import { Effect, Redacted } from "effect";
import { describeFault, formatAddress } from "./address.ts";
import { ConnectionError } from "./connection.ts";
import type { SourceEndpoint, TlsMaterial } from "./options.ts";

export function secureContextOptions({ ca, cert, key }: TlsMaterial): SecureContextOptions {
  return { ca, cert, key: key && Redacted.value(key), minVersion: "TLSv1.2" };
}

export function connectTls(
  socket: Socket,
  { address, tls }: SourceEndpoint,
): Effect.Effect<TLSSocket, ConnectionError> {
  const host = "host" in address ? address.host : "localhost";
  return Effect.callback((resume) => {
    const fail = (error: Error): void => resume(failure(formatAddress(address), error));
    try {
      const secure: TLSSocket = connect({
        ...secureContextOptions(tls),
        socket,
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: tls.mode === "verify-ca" || tls.mode === "verify-identity",
        checkServerIdentity: (_, peer) =>
          tls.mode === "verify-identity" ? checkServerIdentity(host, peer) : undefined,
      });
      secure.on("error", fail).once("secureConnect", () => resume(Effect.succeed(secure)));
    } catch (error) {
      fail(error as Error);
    }
  });
}

/** Asks for a client certificate if there is a `ca` to check it by; the result's `authorized` says whether it passed. */
export function acceptTls(
  socket: Socket,
  peer: string,
  material: TlsMaterial,
): Effect.Effect<TLSSocket, ConnectionError> {
  return Effect.callback((resume) => {
    // Node checks client certificates only for a server object, which does not say which socket a result belongs to.
    createServer({
      ...secureContextOptions(material),
      requestCert: material.ca !== undefined,
      rejectUnauthorized: false,
    })
      .once("secureConnection", (secure) => {
        secure.disableRenegotiation();
        resume(Effect.succeed(secure));
      })
      .on("tlsClientError", (error) => resume(failure(peer, error)))
      .emit("connection", socket);
  });
}

function failure(peer: string, error: Error): Effect.Effect<never, ConnectionError> {
  return Effect.fail(
    new ConnectionError({ reason: "tls", message: `TLS with ${peer} failed: ${describeFault(error)}` }),
  );
}

/** Logging in to a server: greeting, TLS, authentication, compression. */

import {
  AuthPlugin,
  Capability,
  compressionOf,
  decodeAuthData,
  decodeAuthSwitch,
  decodeGreeting,
  encodeLoginRequest,
  encodeTlsRequest,
  type Greeting,
  isAuthSwitch,
  isOk,
} from "@binrelay/protocol/wire";
import { Effect, Redacted } from "effect";
import { authenticate, type Credentials } from "./auth-methods.ts";
import { ConnectionError } from "./connection.ts";
import type { SessionTerms, SourceEndpoint } from "./options.ts";
import { type ClientError, decoding, protocolFault, readReply, writeRequest } from "./replies.ts";
import type { SocketConnection } from "./socket-connection.ts";
import { connectTls } from "./tls.ts";

/** The largest packet of a login, from either end. */
export const MAX_LOGIN_PACKET = 64 * 1024;
/** MariaDB tries each of an account's methods in turn, so there can be several switches. */
const MAX_ROUNDS = 16;

/** The relay gives this as `program_name` on its own connections. */
export const RELAY_PROGRAM = "binrelay";

const WANTED =
  Capability.mysql |
  Capability.longFlag |
  Capability.protocol41 |
  Capability.transactions |
  Capability.secureConnection |
  Capability.pluginAuth |
  Capability.longAuthData;

export const logIn = Effect.fnUntraced(function* (
  connection: SocketConnection,
  endpoint: SourceEndpoint,
  terms?: SessionTerms,
): Effect.fn.Return<Greeting, ClientError> {
  const first = yield* readReply(connection, MAX_LOGIN_PACKET).pipe(
    Effect.mapError((error) =>
      error._tag === "ConnectionError" && error.reason === "limit"
        ? protocolFault(connection, "it does not greet as a MySQL or MariaDB server does")
        : error,
    ),
  );
  const greeting = yield* decoding(connection, () => decodeGreeting(first));
  const { mode } = endpoint.tls;
  // Only one is asked for, because a server that is offered both takes zlib.
  const compress = greeting.capabilities & Capability.zstd ? Capability.zstd : Capability.compress;
  const wanted = WANTED | (mode === "disabled" ? 0 : Capability.tls) | (endpoint.compress ? compress : 0);
  const capabilities = (wanted | (terms?.capabilities ?? Capability.connectAttributes)) & greeting.capabilities;
  const collation = terms?.collation;

  if (capabilities & Capability.tls) {
    yield* connection.writePackets([encodeTlsRequest(capabilities, collation)]);
    yield* connection.startTls((socket) => connectTls(socket, endpoint));
  } else if (mode !== "disabled" && mode !== "preferred") {
    const message = `${connection.peer} does not offer TLS, which the mode "${mode}" requires`;
    return yield* new ConnectionError({ reason: "tls", message });
  }

  const credentials: Credentials = {
    password: Redacted.value(endpoint.password),
    transport: connection.tls ? "tls" : "path" in endpoint.address ? "socket" : "tcp",
    publicKey: endpoint.publicKey,
  };
  // The server asks for a switch if the account has another method.
  const plugin = greeting.plugin === AuthPlugin.cachingSha2 ? AuthPlugin.cachingSha2 : AuthPlugin.native;
  let exchange = authenticate({ plugin, data: greeting.nonce }, credentials);
  const authData = exchange.next().value ?? Buffer.alloc(0);
  yield* writeRequest(
    connection,
    encodeLoginRequest({ capabilities, user: endpoint.user, authData, plugin, collation, program: RELAY_PROGRAM }),
  );

  for (let round = 0; round < MAX_ROUNDS; round++) {
    const reply = yield* readReply(connection, MAX_LOGIN_PACKET);
    if (isOk(reply)) {
      const compression = compressionOf(capabilities);
      if (compression) connection.startCompression(compression);
      return greeting;
    }
    const step = yield* decoding(connection, () => {
      if (isAuthSwitch(reply)) exchange = authenticate(decodeAuthSwitch(reply), credentials);
      return exchange.next(decodeAuthData(reply));
    });
    if (step.done) break;
    if (step.value) yield* writeRequest(connection, step.value);
  }
  return yield* protocolFault(connection, "it neither accepts nor refuses the login");
});

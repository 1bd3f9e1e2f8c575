/** Binding the addresses that replicas connect to. */

import { type AddressInfo, createServer, isIPv4, type Server, type Socket } from "node:net";
import { Effect, type Scope } from "effect";
import type { Address } from "../net/index.ts";
import { describeFault, formatAddress, KEEP_ALIVE, removeDeadSocket } from "../net/index.ts";
import { superviseListener } from "../supervisor/index.ts";
import { ServeError } from "./access.ts";

/** Room for a whole fleet of replicas that reconnects at once. */
const BACKLOG = 4096;

/** Returns the addresses as bound. Closing the scope stops accepting, and leaves accepted sockets to their owner. */
export const listen = Effect.fnUntraced(function* (
  addresses: ReadonlyArray<Address>,
  onSocket: (socket: Socket) => void,
): Effect.fn.Return<string[], ServeError, Scope.Scope> {
  const bound: string[] = [];
  for (const address of addresses) {
    if ("path" in address) yield* removeDeadSocket(address.path);
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => createServer(KEEP_ALIVE, onSocket)),
      (server) => Effect.sync(() => server.close()),
    );
    // `::` takes IPv4 too, unless that is listed separately.
    const ipv6Only =
      "port" in address &&
      addresses.some((other) => "port" in other && other.port === address.port && isIPv4(other.host));
    const bindTo = (at: Address): Effect.Effect<void, ServeError> =>
      bind(server, at, ipv6Only && !isIPv4(address.host));
    yield* bindTo(address);
    const actual = server.address() as AddressInfo | string;
    const at = typeof actual === "string" ? { path: actual } : { host: actual.address, port: actual.port };
    bound.push(formatAddress(at));
    yield* superviseListener(`listener on ${formatAddress(at)}`, server, bindTo(at));
  }
  return bound;
});

function bind(server: Server, address: Address, ipv6Only: boolean): Effect.Effect<void, ServeError> {
  return Effect.callback((resume) => {
    // The handler stays: a later failure to accept, for want of file descriptors, must not end the process.
    server.on("error", (error) => {
      const message = `cannot listen on ${formatAddress(address)}: ${describeFault(error)}`;
      resume(Effect.fail(new ServeError({ message })));
    });
    // As with the real servers, accounts guard a Unix socket, not its file mode.
    const options = "path" in address ? { readableAll: true, writableAll: true } : { ipv6Only };
    server.listen({ ...address, ...options, backlog: BACKLOG }, () => resume(Effect.void));
  });
}

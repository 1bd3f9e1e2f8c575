/** The side of the relay that replicas and clients connect to. */

import { Context, Effect, FiberSet, type Scope } from "effect";
import type { ReplicaStatus } from "../status.ts";
import { makeAccess, type ServeError } from "./access.ts";
import type { Backend } from "./backend.ts";
import { Gate } from "./gate.ts";
import { listen } from "./listener.ts";
import type { ServerSettings } from "./options.ts";

interface ServerService {
  /** As bound. */
  addresses(): string[];
  replicas(): ReplicaStatus[];
  /**
   * Takes new accounts, certificates and limits, but not addresses; on failure nothing changes. Drops only the
   * connections whose account is gone or changed, or whose feed is gone.
   */
  reload(settings: ServerSettings): Effect.Effect<void, ServeError>;
}

/** Fails as `Server.make` and `reload` would on the accounts and certificates, and changes nothing. */
export function checkServerSettings(settings: ServerSettings): Effect.Effect<void, ServeError> {
  return Effect.asVoid(makeAccess(settings));
}

const make = Effect.fnUntraced(function* (
  settings: ServerSettings,
  backend: Backend,
): Effect.fn.Return<ServerService, ServeError, Scope.Scope> {
  const gate = new Gate(backend, yield* makeAccess(settings));
  const fork = yield* FiberSet.makeRuntime();
  const addresses = yield* listen(settings.listen, (socket) => void fork(gate.serve(socket)));
  for (const address of addresses) yield* Effect.logInfo(`listening on ${address}`);
  return {
    addresses: (): string[] => [...addresses],
    replicas: (): ReplicaStatus[] => gate.clients.all().flatMap((client) => client.dump?.status() ?? []),
    reload: Effect.fnUntraced(function* (next: ServerSettings): Effect.fn.Return<void, ServeError> {
      gate.access = yield* makeAccess(next);
      for (const client of gate.clients.all().filter(({ account }) => !gate.admits(account))) {
        yield* Effect.logInfo(`dropping ${client.account.name} at ${client.address}: its account or feed has changed`);
        client.kill();
      }
    }),
  };
});

export class Server extends Context.Service<Server, ServerService>()("binrelay/Server") {
  static readonly make: typeof make = make;
}

/** Attaches the control socket and, if it is configured, HTTP to a running relay. */

import { Effect, type Scope } from "effect";
import type { RelaySettings } from "../config/index.ts";
import { formatAddress } from "../net/index.ts";
import { type Administered, serveControl } from "./control.ts";
import { serveHttp } from "./http.ts";
import type { AdminError } from "./listener.ts";

/** Both close with the scope. `httpAddress` is as bound, so with the real port where 0 was asked for. */
export const serveAdmin = Effect.fnUntraced(function* (
  relay: Administered,
  { dataDir, http }: Pick<RelaySettings, "dataDir" | "http">,
): Effect.fn.Return<{ readonly httpAddress: string | undefined }, AdminError, Scope.Scope> {
  yield* serveControl(relay, dataDir);
  if (!http) return { httpAddress: undefined };
  const bound = yield* serveHttp(relay.status, http);
  const httpAddress = formatAddress(bound);
  yield* Effect.logInfo(`dashboard at ${"path" in bound ? httpAddress : `http://${httpAddress}/`}`);
  return { httpAddress };
});

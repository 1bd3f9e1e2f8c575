/** The read-only HTTP routes, and who may use them. */

import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { Effect, Redacted, type Scope } from "effect";
import { type Address, type HttpSettings, isLocal } from "../config/index.ts";
import type { RelayStatus } from "../status.ts";
import { DASHBOARD_POLICY, renderDashboard } from "./dashboard/index.ts";
import { recordHistory } from "./history.ts";
import { type AdminError, json, listen, plain, type Reply } from "./listener.ts";
import { renderMetrics } from "./metrics.ts";

const sha256 = (text: string): Buffer => createHash("sha256").update(text).digest();

/** A bearer token, or the password of a basic login, which is what a browser can ask its user for. */
const presentedToken = (request: IncomingMessage): string => {
  const [scheme, credentials = ""] = (request.headers.authorization ?? "").split(/ +/);
  if (scheme?.toLowerCase() === "bearer") return credentials;
  if (scheme?.toLowerCase() !== "basic") return "";
  const login = Buffer.from(credentials, "base64").toString();
  return login.slice(login.indexOf(":") + 1);
};

const refusal = (request: IncomingMessage, { address, token }: HttpSettings): Reply | undefined => {
  if (token !== undefined) {
    if (timingSafeEqual(sha256(presentedToken(request)), sha256(Redacted.value(token)))) return undefined;
    return {
      ...plain(401, "send the token as a bearer token, or as the password with any user name"),
      headers: { "www-authenticate": 'Basic realm="binrelay"' },
    };
  }
  // A web page can point its own domain at 127.0.0.1 and so read a loopback port, but it cannot hide that domain.
  const host = (request.headers.host ?? "localhost").replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
  if ("path" in address || isLocal({ host, port: 0 })) return undefined;
  return plain(403, "without http.token, the Host must be localhost or a loopback address");
};

/** A task's name may hold a feed's or an address, so this open route gives only its state. */
const readiness = ({ source, tasks }: RelayStatus): Reply => {
  if (source.state !== "streaming") return plain(503, source.state);
  const troubled = tasks.find(({ state }) => state !== "running");
  return troubled ? plain(503, `a task is ${troubled.state}`) : plain(200, source.state);
};

export const serveHttp = Effect.fnUntraced(function* (
  status: Effect.Effect<RelayStatus>,
  settings: HttpSettings,
): Effect.fn.Return<Address, AdminError, Scope.Scope> {
  const history = yield* recordHistory(status);

  /** These tell nothing worth guarding, and probes often cannot send a token. */
  const open: Record<string, Effect.Effect<Reply>> = {
    "/healthz": Effect.succeed(plain(200, "ok")),
    "/readyz": Effect.map(status, readiness),
  };
  const guarded: Record<string, (now: RelayStatus, url: URL) => Reply> = {
    "/api/status": json,
    "/metrics": (now) => ({ status: 200, type: "text/plain; version=0.0.4", body: renderMetrics(now) }),
    "/": (now, url) => ({
      status: 200,
      type: "text/html",
      body: renderDashboard(now, history(), url.searchParams.has("all")),
      headers: { "content-security-policy": DASHBOARD_POLICY },
    }),
  };

  return yield* listen({ address: settings.address, purpose: "HTTP" }, (request, url) => {
    if (request.method !== "GET" && request.method !== "HEAD") {
      return Effect.succeed({ ...plain(405, "these pages are read-only"), headers: { allow: "GET, HEAD" } });
    }
    const route = guarded[url.pathname];
    if (!route) return open[url.pathname] ?? Effect.succeed(plain(404, "not found"));
    const refused = refusal(request, settings);
    return refused ? Effect.succeed(refused) : Effect.map(status, (now) => route(now, url));
  });
});

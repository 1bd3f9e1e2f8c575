/** A small HTTP server that lives as long as its scope. It carries both the HTTP routes and the control socket. */

import { chmodSync } from "node:fs";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { Cause, Data, Effect, FiberSet, type Scope } from "effect";
import type { Address } from "../config/index.ts";
import { describeFault, formatAddress, removeDeadSocket } from "../net/index.ts";
import { superviseListener } from "../supervisor/index.ts";

export class AdminError extends Data.TaggedError("AdminError")<{ readonly message: string }> {}

export interface Reply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

type Handler = (request: IncomingMessage, url: URL) => Effect.Effect<Reply>;

export const plain = (status: number, line: string): Reply => ({ status, type: "text/plain", body: `${line}\n` });

export const json = (value: unknown): Reply => ({
  status: 200,
  type: "application/json",
  body: `${JSON.stringify(value)}\n`,
});

const MAX_CONNECTIONS = 256;
const MAX_HEADER_BYTES = 16 * 1024;
const REQUEST_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 60_000;

const send = (response: ServerResponse, { status, type, body, headers }: Reply): void => {
  response.writeHead(status, {
    "content-type": `${type}; charset=utf-8`,
    "content-length": Buffer.byteLength(body),
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    ...headers,
  });
  response.end(body);
};

const bind = async (server: Server, address: Address, mode: number | undefined): Promise<Address> => {
  await new Promise<void>((resolve, reject) => server.on("error", reject).listen(address, resolve));
  if ("path" in address && mode !== undefined) chmodSync(address.path, mode);
  const bound = server.address();
  return bound === null || typeof bound === "string" ? address : { host: bound.address, port: bound.port };
};

/** Gives the address as bound. `purpose` is for the error; `mode` is the permissions of a socket file. */
export const listen = Effect.fnUntraced(function* (
  { address, purpose, mode }: { readonly address: Address; readonly purpose: string; readonly mode?: number },
  handler: Handler,
): Effect.fn.Return<Address, AdminError, Scope.Scope> {
  const fork = yield* FiberSet.makeRuntime();
  const answer = (request: IncomingMessage): Effect.Effect<Reply> => {
    const target = `http://relay${request.url}`;
    if (!request.url?.startsWith("/") || !URL.canParse(target)) return Effect.succeed(plain(400, "bad request"));
    return Effect.suspend(() => handler(request, new URL(target))).pipe(
      Effect.catchDefect((defect) =>
        Effect.as(Effect.logError(`a request to ${purpose} failed`, Cause.die(defect)), plain(500, "internal error")),
      ),
    );
  };
  const server = createServer(
    { maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 500 },
    (request, response) => fork(Effect.map(answer(request), (reply) => send(response, reply))),
  );
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = SILENCE_TIMEOUT_MS;
  yield* Effect.addFinalizer(() =>
    Effect.callback<void>((resume) => {
      server.close(() => resume(Effect.void));
      server.closeAllConnections();
    }),
  );
  if ("path" in address) yield* removeDeadSocket(address.path);
  const open = (at: Address): Effect.Effect<Address, AdminError> =>
    Effect.tryPromise({
      try: () => bind(server, at, mode),
      catch: (error) => {
        const problem = describeFault(error as Error);
        return new AdminError({ message: `cannot open ${purpose} on ${formatAddress(address)}: ${problem}` });
      },
    }).pipe(Effect.uninterruptible);
  const bound = yield* open(address);
  yield* superviseListener(`listener for ${purpose}`, server, open(bound));
  return bound;
});

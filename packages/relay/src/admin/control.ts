/** The control socket in the data directory: how commands reach a running relay, whether or not HTTP is on. */

import { request } from "node:http";
import { text } from "node:stream/consumers";
import { Effect, Schema, type Scope } from "effect";
import { Start, suggest } from "../config/index.ts";
import type { Order } from "../feed/index.ts";
import { socketPath } from "../log/index.ts";
import type { Located, LocateRequest } from "../server/index.ts";
import type { Acceptance, Proposal } from "../source/index.ts";
import type { RelayStatus } from "../status.ts";
import type { StreamOrder } from "../stream/index.ts";
import { AdminError, json, listen, plain, type Reply } from "./listener.ts";

/** What the admin side needs of a relay. */
export interface Administered {
  readonly status: Effect.Effect<RelayStatus>;
  readonly acceptSource: Acceptance["accept"];
  /** Returns once nothing more will be pulled or acknowledged. */
  readonly stopSource: Effect.Effect<void>;
  readonly startSource: Effect.Effect<void>;
  /** In the mirror, for no feed. */
  locate(feed: string | undefined, request: LocateRequest): Effect.Effect<Located, { readonly message: string }>;
  resumeFeed(name: string, decision?: Order): Effect.Effect<void, { readonly message: string }>;
  resumeStream(name: string, order: StreamOrder): Effect.Effect<void, { readonly message: string }>;
}

const SOCKET_NAME = "control.sock";
const ANSWER_TIMEOUT_MS = 10_000;
/** Judging a source may take reading a whole binlog file from it. */
const ACCEPT_TIMEOUT_MS = 60_000;

const resume = Effect.fnUntraced(function* (relay: Administered, query: URLSearchParams): Effect.fn.Return<Reply> {
  const { feeds } = yield* relay.status;
  const name = query.get("feed") ?? "";
  const feed = feeds.find((each) => each.name === name);
  if (!feed) {
    const names = feeds.map((each) => each.name);
    return plain(404, `there is no feed "${name}"${names.length > 0 ? `; ${suggest(name, names)}` : ""}`);
  }
  const transaction = query.get("transaction");
  if (transaction !== null && transaction !== feed.halt?.transaction) {
    return plain(409, `feed ${name} is not halted at ${transaction}`);
  }
  const decision = (["keep", "drop", "skip"] as const).find((known) => known === query.get("decision"));
  return yield* relay
    .resumeFeed(name, decision)
    .pipe(Effect.match({ onSuccess: () => json(feed), onFailure: ({ message }) => plain(409, message) }));
});

const resumeStream = Effect.fnUntraced(function* (
  relay: Administered,
  query: URLSearchParams,
): Effect.fn.Return<Reply> {
  const { streams } = yield* relay.status;
  const name = query.get("stream") ?? "";
  const stream = streams.find((each) => each.name === name);
  if (!stream) {
    const names = streams.map((each) => each.name);
    return plain(404, `there is no stream "${name}"${names.length > 0 ? `; ${suggest(name, names)}` : ""}`);
  }
  const transaction = query.get("transaction");
  if (transaction !== null && transaction !== stream.halt?.transaction) {
    return plain(409, `stream ${name} is not halted at ${transaction}`);
  }
  const from = query.has("from") ? Schema.decodeUnknownOption(Start)(query.get("from")) : undefined;
  if (from?._tag === "None") return plain(400, "--from: expected oldest, current, a file name or a GTID position");
  const decision = (["drop", "skip"] as const).find((known) => known === query.get("decision"));
  return yield* relay
    .resumeStream(name, { decision, from: from?.value })
    .pipe(Effect.match({ onSuccess: () => json(stream), onFailure: ({ message }) => plain(409, message) }));
});

const accept = (relay: Administered, query: URLSearchParams): Effect.Effect<Reply> =>
  relay
    .acceptSource({ id: query.get("id") ?? undefined, dryRun: query.has("dryRun") })
    .pipe(Effect.match({ onSuccess: json, onFailure: ({ message }) => plain(409, message) }));

const switchSource = (relay: Administered, action: Effect.Effect<void>): Effect.Effect<Reply> =>
  Effect.map(Effect.andThen(action, relay.status), ({ source }) => json(source));

const locate = (relay: Administered, query: URLSearchParams): Effect.Effect<Reply> => {
  const file = query.get("file");
  const position = file === null ? undefined : { file, offset: Number(query.get("offset")) };
  return relay
    .locate(query.get("feed") ?? undefined, { gtids: query.get("gtids") ?? undefined, position })
    .pipe(Effect.match({ onSuccess: json, onFailure: ({ message }) => plain(409, message) }));
};

export const serveControl = (relay: Administered, dataDir: string): Effect.Effect<unknown, AdminError, Scope.Scope> =>
  listen(
    { address: { path: socketPath(dataDir, SOCKET_NAME) }, purpose: "the control socket", mode: 0o600 },
    ({ method }, url) => {
      if (method === "GET" && url.pathname === "/status") return Effect.map(relay.status, json);
      if (method === "GET" && url.pathname === "/locate") return locate(relay, url.searchParams);
      if (method === "POST" && url.pathname === "/resume") return resume(relay, url.searchParams);
      if (method === "POST" && url.pathname === "/resume-stream") return resumeStream(relay, url.searchParams);
      if (method === "POST" && url.pathname === "/accept") return accept(relay, url.searchParams);
      if (method === "POST" && url.pathname === "/stop-source") return switchSource(relay, relay.stopSource);
      if (method === "POST" && url.pathname === "/start-source") return switchSource(relay, relay.startSource);
      return Effect.succeed(plain(404, "the running relay does not know this command; is it another version?"));
    },
  );

const unreachable = (dataDir: string, error: unknown, timeoutMs: number): AdminError => {
  const { code, message } = error as NodeJS.ErrnoException;
  const problems: Record<string, string> = {
    ENOENT: `no relay is running on ${dataDir}; name its --data-dir or --config`,
    ECONNREFUSED: `no relay is running on ${dataDir}`,
    EACCES: `the relay on ${dataDir} belongs to another user; run this as that user`,
    ABORT_ERR: `the relay on ${dataDir} did not answer within ${timeoutMs / 1000} seconds`,
  };
  return new AdminError({ message: problems[code ?? ""] ?? `cannot reach the relay on ${dataDir}: ${message}` });
};

const ask = <A>(
  dataDir: string,
  method: string,
  path: string,
  timeoutMs: number = ANSWER_TIMEOUT_MS,
): Effect.Effect<A, AdminError> =>
  Effect.tryPromise({
    try: () =>
      new Promise<string>((resolve, reject) => {
        const signal = AbortSignal.timeout(timeoutMs);
        request({ socketPath: socketPath(dataDir, SOCKET_NAME), method, path, signal, agent: false }, (response) => {
          const settle = (body: string): void =>
            response.statusCode === 200 ? resolve(body) : reject(new AdminError({ message: body.trim() }));
          text(response).then(settle, reject);
        })
          .on("error", reject)
          .end();
      }).then((body): A => JSON.parse(body)),
    catch: (error) => (error instanceof AdminError ? error : unreachable(dataDir, error, timeoutMs)),
  });

/** After an upgrade the relay that runs may be of an earlier release, whose status has fewer lists. */
export const askStatus = (dataDir: string): Effect.Effect<RelayStatus, AdminError> =>
  Effect.map(ask<RelayStatus>(dataDir, "GET", "/status"), (status) => ({
    ...status,
    source: { ...status.source, warnings: status.source.warnings ?? [] },
    feeds: status.feeds.map(({ halt, notes = [], ...feed }) => ({
      ...feed,
      halt: halt && { ...halt, decisions: halt.decisions ?? (halt.transaction ? ["keep", "drop"] : []) },
      notes,
    })),
    streams: status.streams ?? [],
    tasks: status.tasks ?? [],
  }));

/** With `transaction`, the relay refuses unless that is where the feed is halted. Gives the feed as it was before. */
export const askToResume = (
  dataDir: string,
  order: { readonly feed: string; readonly decision?: Order; readonly transaction?: string },
): Effect.Effect<RelayStatus["feeds"][number], AdminError> =>
  ask(dataDir, "POST", `/resume?${new URLSearchParams(order)}`);

/** As `askToResume`. */
export const askToResumeStream = (
  dataDir: string,
  order: Readonly<Partial<Record<"stream" | "decision" | "from" | "transaction", string>>>,
): Effect.Effect<RelayStatus["streams"][number], AdminError> =>
  ask(dataDir, "POST", `/resume-stream?${new URLSearchParams(order)}`);

export const askToAccept = (
  dataDir: string,
  { id, dryRun }: Parameters<Acceptance["accept"]>[0],
): Effect.Effect<Proposal, AdminError> => {
  const query = new URLSearchParams({ ...(id !== undefined && { id }), ...(dryRun && { dryRun: "1" }) });
  return ask(dataDir, "POST", `/accept?${query}`, ACCEPT_TIMEOUT_MS);
};

/** Gives the source as it is afterwards. */
export const askToSwitchSource = (
  dataDir: string,
  order: "stop" | "start",
): Effect.Effect<RelayStatus["source"], AdminError> => ask(dataDir, "POST", `/${order}-source`);

export const askToLocate = (
  dataDir: string,
  feed: string | undefined,
  { gtids, position }: LocateRequest,
): Effect.Effect<Located, AdminError> => {
  const query = new URLSearchParams({
    ...(feed !== undefined && { feed }),
    ...(gtids !== undefined && { gtids }),
    ...(position && { file: position.file, offset: String(position.offset) }),
  });
  return ask(dataDir, "GET", `/locate?${query}`);
};

/**
 * Connections to a Kafka cluster, and who leads each partition. The sink speaks through the client library's
 * connections and requests, not its Producer, which signs in again after it was fenced and so fences its successor.
 */

import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import { resolve } from "node:path";
import type * as Library from "@platformatic/kafka";
import { Data, Duration, Effect, Schedule, type Scope } from "effect";
import { type BrokerAddress, type KafkaOptions, parseBroker } from "./options.ts";

export type Client = typeof Library;

export class KafkaError extends Data.TaggedError("KafkaError")<{
  /** Kafka's name for the error, or `NETWORK` or `CLIENT`. */
  readonly code: string;
  readonly message: string;
  readonly passing: boolean;
}> {}

export const REQUEST_TIMEOUT_MS = 30_000;
/** How long a request is repeated while the cluster elects, loads or finishes something. */
const PATIENCE_MS = 10_000;
const PASSING = ["CONCURRENT_TRANSACTIONS", "OPERATION_NOT_ATTEMPTED"];

interface LibraryError extends Error {
  readonly code?: string;
  readonly apiId?: string;
  readonly canRetry?: boolean;
  readonly serverErrorMessage?: string | null;
  readonly errors?: ReadonlyArray<LibraryError>;
}

const causesOf = (error: LibraryError): ReadonlyArray<LibraryError> => [
  error,
  ...[...(error.errors ?? []), error.cause].flatMap((cause) => (cause instanceof Error ? causesOf(cause) : [])),
];

const isPassing = ({ canRetry, apiId = "" }: LibraryError): boolean => canRetry === true || PASSING.includes(apiId);

const kafkaError = (error: unknown): KafkaError => {
  const causes = causesOf(error as LibraryError);
  const answers = causes.filter(({ apiId }) => apiId !== undefined);
  const answer = answers.find((each) => !isPassing(each)) ?? answers[0];
  if (answer?.apiId !== undefined) {
    const message = `${answer.apiId}: ${answer.serverErrorMessage || answer.message}`;
    return new KafkaError({ code: answer.apiId, message, passing: isPassing(answer) });
  }
  const message = [...new Set(causes.map((cause) => cause.message.replace(/\.$/, "")))].join(": ");
  const passing = causes[0]?.code === "PLT_KFK_NETWORK";
  return new KafkaError({ code: passing ? "NETWORK" : "CLIENT", message, passing });
};

const attempt = <A>(action: () => Promise<A>): Effect.Effect<A, KafkaError> =>
  Effect.tryPromise({ try: action, catch: kafkaError });

/** The first pauses are short because each transaction may find the one before it still being finished. */
const PAUSES = Schedule.exponential(1, 1.5).pipe(
  Schedule.modifyDelay(({ duration }) => Effect.succeed(Duration.min(duration, Duration.millis(250)))),
  Schedule.upTo({ duration: PATIENCE_MS }),
);

/** Repeats a request that failed for a passing reason. A broker that cannot be reached gets fewer tries. */
export const patiently = <A, E>(request: Effect.Effect<A, KafkaError | E>): Effect.Effect<A, KafkaError | E> =>
  Effect.suspend(() => {
    let unreachable = 0;
    const goesOn = (error: KafkaError | E): boolean =>
      error instanceof KafkaError && error.passing && (error.code !== "NETWORK" || ++unreachable < 3);
    return Effect.retry(request, { schedule: PAUSES, while: goesOn });
  });

const isUnreachable = ({ code }: KafkaError): boolean => code === "NETWORK";

export const notYet = (message: string): KafkaError => new KafkaError({ code: "CLIENT", message, passing: true });

export type Request<A> = (connection: Library.Connection) => Promise<A>;

export interface TopicSettings {
  readonly numPartitions: number;
  readonly configs: Array<{ name: string; value: string }>;
}

export interface Cluster {
  readonly client: Client;
  ask<A>(broker: BrokerAddress, request: Request<A>): Effect.Effect<A, KafkaError>;
  /** Asks the configured brokers in turn, from the one that answered last: a silent one costs a whole timeout. */
  askAny<A>(request: Request<A>): Effect.Effect<A, KafkaError>;
  /** The leader of each partition as it is now. Creates the topic if there is none. */
  leaders(topic: string, settings: TopicSettings): Effect.Effect<ReadonlyArray<BrokerAddress>, KafkaError>;
}

const readTls = async ({ tls }: KafkaOptions, directory: string): Promise<Library.ConnectionOptions["tls"]> => {
  if (typeof tls !== "object") return tls ? {} : undefined;
  const read = async (path?: string): Promise<Buffer | undefined> =>
    path === undefined ? undefined : readFile(resolve(directory, path));
  return { ca: await read(tls.ca), cert: await read(tls.cert), key: await read(tls.key) };
};

export const openCluster = Effect.fnUntraced(function* (
  options: KafkaOptions,
  directory: string,
): Effect.fn.Return<Cluster, KafkaError, Scope.Scope> {
  const client = yield* attempt(() => import("@platformatic/kafka"));
  const tls = yield* attempt(() => readTls(options, directory));
  const { sasl, replicationFactor = -1 } = options;
  const connections = new Map<string, Library.Connection>();
  const drop = (connection: Library.Connection | undefined): void => void connection?.socket?.destroy();
  yield* Effect.addFinalizer(() => Effect.sync(() => connections.forEach(drop)));

  const connect = async ({ host, port }: BrokerAddress): Promise<Library.Connection> => {
    const known = connections.get(`${host}:${port}`);
    if (known?.isConnected() && !known.socket.destroyed) return known;
    drop(known);
    const connection = new client.Connection("binrelay", {
      requestTimeout: REQUEST_TIMEOUT_MS,
      ...(tls && { tls, tlsServerName: isIP(host) === 0 }),
      ...(sasl && { sasl: { mechanism: sasl.mechanism, username: sasl.user, password: sasl.password } }),
    });
    // Each request under way is told of the error too.
    connection.on("error", () => {});
    connections.set(`${host}:${port}`, connection);
    await connection.connect(host, port);
    return connection;
  };

  const ask: Cluster["ask"] = (broker, request) =>
    attempt(async () => request(await connect(broker))).pipe(
      Effect.tapError(({ code }) =>
        Effect.sync(() => code === "NETWORK" && drop(connections.get(`${broker.host}:${broker.port}`))),
      ),
    );

  const inTurn = options.brokers.map(parseBroker);
  const askAny: Cluster["askAny"] = (request) =>
    Effect.suspend(() => ask(inTurn[0] as BrokerAddress, request)).pipe(
      Effect.tapError((error) => Effect.sync(() => isUnreachable(error) && inTurn.push(...inTurn.splice(0, 1)))),
      Effect.retry({ while: isUnreachable, times: inTurn.length - 1 }),
    );

  const create = (name: string, settings: TopicSettings): Effect.Effect<unknown, KafkaError> =>
    askAny((connection) =>
      client.createTopicsV7.api.async(
        connection,
        [{ name, replicationFactor, assignments: [], ...settings }],
        REQUEST_TIMEOUT_MS,
        false,
      ),
    ).pipe(Effect.catch((error) => (error.code === "TOPIC_ALREADY_EXISTS" ? Effect.void : Effect.fail(error))));

  const leaders: Cluster["leaders"] = (topic, settings) =>
    askAny((connection) => client.metadataV12.api.async(connection, [topic], false, false)).pipe(
      Effect.tapError(({ code }) => (code === "UNKNOWN_TOPIC_OR_PARTITION" ? create(topic, settings) : Effect.void)),
      Effect.flatMap(({ brokers, topics }) => {
        const partitions = (topics[0]?.partitions ?? []).toSorted((a, b) => a.partitionIndex - b.partitionIndex);
        const found = partitions.flatMap(({ leaderId }) => brokers.filter(({ nodeId }) => nodeId === leaderId));
        const isLed = found.length > 0 && found.length === partitions.length;
        return isLed ? Effect.succeed(found) : Effect.fail(notYet("a partition has no leader"));
      }),
      Effect.mapError((error) => new KafkaError({ ...error, message: `topic ${topic}: ${error.message}` })),
    );

  return { client, ask, askAny, leaders };
});

/** Answers a dump command, from its request to its EOF or error. */

import { flavourOf, flavourOfVersion, type Rotate } from "@binrelay/protocol/binlog";
import { encodeEof, encodeError } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import type { Log, LogError, Position } from "../../log/index.ts";
import type { ConnectionError, SocketConnection } from "../../net/index.ts";
import type { ReplicaStatus } from "../../status.ts";
import type { Backend, ServedLog } from "../backend.ts";
import { Checks } from "./checks/index.ts";
import type { ChunkCaches } from "./chunk-cache.ts";
import { readAcks } from "./incoming.ts";
import { type Reconnect, refusing } from "./refusal.ts";
import { type DumpCommand, readRequest } from "./request.ts";
import { type Progress, sendLog } from "./sender.ts";
import { DumpSocket } from "./socket.ts";
import { findStart, type Start } from "./start.ts";

/** Stops a replica until its operator steps in. */
const ER_FATAL_BINLOG = 1236;
/** Makes it try again. */
const ER_UNKNOWN = 1105;

export type DumpStatus = Pick<
  ReplicaStatus,
  "mode" | "semisync" | "position" | "behindBytes" | "lagSeconds" | "sentBytes"
>;

interface DumpOptions extends DumpCommand {
  readonly connection: SocketConnection;
  readonly served: ServedLog;
  readonly backend: Backend;
  readonly caches: ChunkCaches;
  /** How long the replica may take no bytes. */
  readonly idleTimeoutMs: number;
  onStart(dump: { status(): DumpStatus }): void;
}

/** What an acknowledgement covers, which is never more than the replica was sent. */
const acknowledgedBy = (log: Log, sent: Position, ack: Rotate): Position | undefined => {
  if (ack.file === sent.file.name)
    return ack.offset <= sent.offset ? { file: sent.file, offset: ack.offset } : undefined;
  const file = log.file(sent.file.number - 1);
  return file?.name === ack.file ? { file, offset: ack.offset } : undefined;
};

const dump = Effect.fnUntraced(function* (
  options: DumpOptions,
): Effect.fn.Return<void, LogError | ConnectionError | Reconnect, Scope.Scope> {
  const { connection, packet, served, backend } = options;
  const { log } = served;
  const flavour = flavourOf(flavourOfVersion(backend.profile()?.version ?? ""));
  const request = yield* refusing(() => readRequest(options, flavour));
  const { semisync, byGtid } = request.framing;
  const socket = new DumpSocket(connection, flavour, request, backend.serverId, log.io.buffers);
  const progress: Progress = { position: undefined, timestamp: 0 };
  options.onStart({
    status: (): DumpStatus => {
      const { position, timestamp } = progress;
      const behindBytes = position ? log.bytesAfter(position) : 0;
      return {
        mode: byGtid ? "gtid" : "position",
        semisync,
        position: position ? { file: position.file.name, offset: position.offset } : null,
        behindBytes,
        lagSeconds: behindBytes > 0 ? Math.max(0, (log.end()?.timestamp ?? 0) - timestamp) : 0,
        sentBytes: socket.sentBytes,
      };
    },
  });

  // A feed's replica lacks what the feed dropped, so it cannot vouch for a commit.
  const acknowledges = semisync && served.origin === undefined;
  let filter: Start["filter"];
  const markDelivered = (position: Position | undefined): void => {
    if (acknowledges && position !== undefined && filter?.certain !== false)
      backend.acknowledged(packet.serverId, position);
  };
  const reader = yield* log.reader(`replica ${packet.serverId} at ${connection.peer}`);
  const cache = yield* options.caches.of(log).reader(request.framing);
  const checks = new Checks({ backend, served, mirror: served.origin?.log ?? log, flavour, request });

  connection.setTimeouts({ writeMs: options.idleTimeoutMs });
  const sending = findStart({ served, backend, flavour, request, socket, reader, checks }).pipe(
    Effect.flatMap((start) => {
      filter = start.filter;
      return sendLog(
        { log, reader, cache, flavour, request, socket, progress, checks, acknowledges, markDelivered },
        start,
      );
    }),
    Effect.andThen(connection.writePackets([encodeEof()])),
  );
  yield* Effect.raceFirst(
    sending,
    readAcks(connection, (ack) => markDelivered(progress.position && acknowledgedBy(log, progress.position, ack))),
  );
});

/** A replica learns which file is at fault, and nothing of where the relay keeps it. */
const withoutFolders = (message: string): string => message.replace(/(?<=^|[ '])\/[^']*\/(?=[^/ ]+\.\d+)/g, "");

export const serveDump = (options: DumpOptions): Effect.Effect<void, ConnectionError> => {
  const { connection, packet } = options;
  const replica = `replica ${packet.serverId} at ${connection.peer}`;
  const sendError = (code: number, message: string): Effect.Effect<void, ConnectionError> =>
    connection.writePackets([encodeError({ code, message: withoutFolders(message) })]);
  return Effect.catchTags(Effect.scoped(dump(options)), {
    LogError: ({ reason, message }) => {
      const code = reason === "disk" ? ER_UNKNOWN : ER_FATAL_BINLOG;
      // A relay below learns of a failover, and proves this one's history, by dumps that it expects to be refused.
      const refusal = options.userVariable("binrelay_source_id") === undefined ? Effect.logWarning : Effect.logDebug;
      const log = reason === "damaged" || reason === "disk" ? Effect.logError : refusal;
      return Effect.andThen(log(`sent error ${code} to ${replica}: ${message}`), sendError(code, message));
    },
    Reconnect: ({ message }) =>
      Effect.andThen(
        Effect.logInfo(`asked ${replica} to connect again: ${message}`),
        sendError(ER_UNKNOWN, `connect again: ${message}`),
      ),
  });
};

/** Asks a source for its binlog, and reads the stream that follows. */

import { ProtocolError } from "@binrelay/protocol";
import {
  DumpFlag,
  type DumpItem,
  DumpParser,
  decodeRotate,
  EventType,
  eventBody,
  eventType,
  FIRST_EVENT_OFFSET,
  type Flavour,
  type GtidState,
  hasValidChecksum,
  type Rotate,
} from "@binrelay/protocol/binlog";
import { decodeError, encodeDump, isError } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import { type Client, type ClientError, type ConnectionError, decoding, ServerError } from "../net/index.ts";

/** A place in the binlog of one server. */
export interface SourcePosition extends Rotate {
  /** The id of the server that wrote the file, which a relay as source needs to tell its timelines apart. */
  readonly writer: number;
  /** Tells a relay which file is meant, if that server wrote several of one name. */
  readonly fileId?: number | undefined;
}

export interface SourceDumpOptions {
  readonly from: SourcePosition | { readonly gtids: GtidState };
  /** 0 for a dump that ends at the end of the log, and displaces no other. */
  readonly serverId: number;
  readonly semisync: boolean;
  readonly maxEventBytes: number;
}

export interface SourceDump {
  /** All that has arrived, valid until the next read; it may be nothing. An `end` item is always the last. */
  readonly read: Effect.Effect<ReadonlyArray<DumpItem>, ConnectionError>;
}

/** The first Rotate comes before any format description, and so has a checksum because this asks for one. */
export const FIRST_ROTATE_CHECKSUMMED = true;

/** MySQL 8 sends nothing but heartbeats while it skips GTIDs, and a probe must not take that for a dead link. */
const PROBE_HEARTBEAT_NS = 50_000_000;

export const startDump = Effect.fnUntraced(function* (
  client: Client,
  flavour: Flavour,
  { from, serverId, semisync, maxEventBytes }: SourceDumpOptions,
): Effect.fn.Return<SourceDump, ClientError> {
  const { connection } = client;
  const byGtid = "gtids" in from ? flavour.requestFrom(from.gtids) : undefined;
  const position: SourcePosition = "gtids" in from ? { file: "", offset: FIRST_EVENT_OFFSET, writer: 0 } : from;
  const { file, offset, writer, fileId } = position;
  const heartbeat = `, @master_heartbeat_period = ${PROBE_HEARTBEAT_NS}, @source_heartbeat_period = ${PROBE_HEARTBEAT_NS}`;
  // Capability 4 and the annotation flag make MariaDB leave nothing out; MySQL takes the flag for newer heartbeats.
  yield* client.query(
    "SET @master_binlog_checksum = 'CRC32', @source_binlog_checksum = 'CRC32', " +
      `@mariadb_slave_capability = 4, @binrelay_source_id = ${writer}` +
      (fileId === undefined ? "" : `, @binrelay_file_id = ${fileId}`) +
      (serverId === 0 ? heartbeat : ""),
  );
  for (const statement of byGtid?.statements ?? []) yield* client.query(statement);
  const flags = DumpFlag.annotateRows | (serverId === 0 ? DumpFlag.nonBlocking : 0);
  yield* client.send(encodeDump({ serverId, flags, file, offset, gtidSet: byGtid?.gtidSet }));

  const parser = new DumpParser(semisync, maxEventBytes);
  /** The parser has stopped at a fault. The next read reports it, without waiting for bytes that may never come. */
  let isAtFault = false;
  const parse = (buffers: ReadonlyArray<Buffer>): ReadonlyArray<DumpItem> => {
    const items: Array<DumpItem> = [];
    parser.push(buffers);
    try {
      for (let item = parser.next(); item !== undefined; item = item.kind === "end" ? undefined : parser.next()) {
        items.push(item);
      }
    } catch (error) {
      isAtFault = true;
      // What came before the fault is good.
      if (items.length === 0) throw error;
    }
    return items;
  };
  const arrived = Effect.suspend(() => (isAtFault ? Effect.succeed([]) : connection.readBytes));
  return { read: Effect.flatMap(arrived, (buffers) => decoding(connection, () => parse(buffers))) };
});

export const isHeartbeat = (item: DumpItem | undefined): boolean =>
  item?.kind === "control" &&
  (eventType(item.bytes) === EventType.Heartbeat || eventType(item.bytes) === EventType.HeartbeatV2);

/** The error in an `end` item; undefined for EOF. */
export const errorIn = (item: DumpItem): ServerError | undefined =>
  isError(item.bytes) ? new ServerError(decodeError(item.bytes)) : undefined;

/** Throws a `ProtocolError`. */
export const readRotate = (event: Buffer, checksummed: boolean): Rotate => {
  if (checksummed && !hasValidChecksum(event, 0, event.length)) throw new ProtocolError("a Rotate's checksum is wrong");
  return decodeRotate(eventBody(event, 0, checksummed));
};

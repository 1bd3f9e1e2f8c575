/** What a replica asks for: its dump command, together with the user variables that it set beforehand. */

import { ProtocolError } from "@binrelay/protocol";
import { type CursorOptions, DumpFlag, type Flavour, type GtidState, stateOf } from "@binrelay/protocol/binlog";
import type { DumpRequest } from "@binrelay/protocol/wire";
import type { Framing } from "./chunk-cache.ts";

const MIN_HEARTBEAT_MS = 10;
const MAX_HEARTBEAT_MS = 3_600_000;

export interface GtidRequest extends Pick<CursorOptions, "strict" | "until"> {
  readonly position: GtidState;
  /** MariaDB's `gtid_ignore_duplicates`. */
  readonly ignoresDuplicates: boolean;
  /** MariaDB: the replica named a sequence number of 0, which no transaction has, to say that it holds nothing. */
  readonly asksForAll: boolean;
}

/** A database server that replicates, as against a tool or a relay, which discard no event for its server id. */
interface ReplicaIdentity {
  readonly serverId: number;
  readonly uuid: string | undefined;
  /** The source's clock offset in the time that the replica was told. */
  readonly clockOffsetMs: number;
}

/** What the command and the variables amount to. */
export interface ReplicaRequest {
  readonly serverId: number;
  /** Undefined for any other client. */
  readonly replica: ReplicaIdentity | undefined;
  readonly isRelay: boolean;
  readonly file: string;
  readonly offset: number;
  readonly flags: number;
  readonly blocking: boolean;
  /** Undefined for a dump by position. */
  readonly gtids: GtidRequest | undefined;
  /** Whether events before the first format description carry a checksum; undefined if it knows of none. */
  readonly checksummed: boolean | undefined;
  /** Infinity for no heartbeats. */
  readonly heartbeatMs: number;
  /** `@binrelay_source_id`: the server whose file the name means. */
  readonly writer: number | undefined;
  /** `@binrelay_file_id`: which of that server's files of the name. */
  readonly fileId: number | undefined;
  readonly framing: Framing;
}

/** The dump packet, and the state of the session that sent it. */
export interface DumpCommand {
  readonly packet: DumpRequest;
  readonly skipReplication: boolean;
  /** Set if the client has read the server id and the clock, as every replica does before its dump. */
  readonly replica: ReplicaIdentity | undefined;
  userVariable(name: string): string | undefined;
}

const gtidsOf = ({ packet, userVariable }: DumpCommand, flavour: Flavour): GtidRequest | undefined => {
  if (packet.gtidSet !== undefined) {
    if (flavour.name !== "mysql") throw new ProtocolError("the source is MariaDB, which has no MySQL GTIDs");
    return { position: flavour.decodeGtidList(packet.gtidSet), ignoresDuplicates: false, asksForAll: false };
  }
  const state = flavour.name === "mariadb" ? userVariable("slave_connect_state") : undefined;
  if (state === undefined) return undefined;
  const until = userVariable("slave_until_gtid");
  const before = Number(userVariable("slave_gtid_until_before_gtids")) > 0;
  const named = flavour.parseGtids(state).lastOfEach();
  const held = named.filter(({ sequence }) => sequence > 0n);
  return {
    position: stateOf(flavour, held),
    asksForAll: held.length < named.length,
    strict: Number(userVariable("slave_gtid_strict_mode")) > 0,
    ignoresDuplicates: Number(userVariable("slave_gtid_ignore_duplicates")) > 0,
    until: until === undefined ? undefined : { position: flavour.parseGtids(until), before },
  };
};

/** Throws a `ProtocolError` for a malformed GTID position. */
export const readRequest = (command: DumpCommand, flavour: Flavour): ReplicaRequest => {
  const { packet, skipReplication, userVariable } = command;
  const { flags, offset } = packet;
  const either = (newer: string, older: string): string | undefined => userVariable(newer) ?? userVariable(older);
  const gtids = gtidsOf(command, flavour);
  const checksum = either("source_binlog_checksum", "master_binlog_checksum");
  const heartbeatMs = Number(either("source_heartbeat_period", "master_heartbeat_period")) / 1e6;
  const writer = userVariable("binrelay_source_id");
  const fileId = userVariable("binrelay_file_id");
  const capability = Number(userVariable("mariadb_slave_capability")) || 0;
  const isRelay = writer !== undefined;
  return {
    serverId: packet.serverId,
    replica: isRelay ? undefined : command.replica,
    isRelay,
    // MariaDB replicas send their last file beside their GTIDs, and expect it to be ignored.
    file: gtids !== undefined && packet.gtidSet === undefined ? "" : packet.file,
    offset,
    flags,
    blocking: (flags & DumpFlag.nonBlocking) === 0 && packet.serverId !== 0,
    gtids,
    checksummed: checksum === undefined ? undefined : checksum.toUpperCase() === "CRC32",
    heartbeatMs: heartbeatMs > 0 ? Math.min(Math.max(heartbeatMs, MIN_HEARTBEAT_MS), MAX_HEARTBEAT_MS) : Infinity,
    writer: writer === undefined ? undefined : Number(writer),
    fileId: fileId === undefined ? undefined : Number(fileId),
    framing: {
      semisync: Number(either("rpl_semi_sync_replica", "rpl_semi_sync_slave")) > 0,
      byGtid: gtids !== undefined,
      dialect: flavour.dialect({ flags, capability, skipReplication }),
    },
  };
};

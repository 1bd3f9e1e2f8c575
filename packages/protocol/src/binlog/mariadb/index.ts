/** The MariaDB flavour. */

import { ProtocolError } from "../../bytes.ts";
import { heartbeatV1, longHeartbeat, type StreamPoint } from "../control.ts";
import { EventFlag, EventType, encodeEvent, eventLength, eventServerId, eventType, HEADER_LENGTH } from "../event.ts";
import type { Flavour, Gtid, GtidState, SkippedRun } from "../flavour.ts";
import { cursor, divergence, hasPassed } from "./cursor.ts";
import { dialect } from "./dialect.ts";
import { decodeGtidList, encodeGtidList, formatGtid, parseState } from "./state.ts";

export { checkForeignDomains, mariadbStanding, mayBeUnlogged } from "./standing.ts";

const GTID_BODY_LENGTH = 19;
const DOMAIN_OFFSET = HEADER_LENGTH + 8;
const UNTIL_REACHED = 1 << 28;

const readGtid = (bytes: Buffer, at: number): Gtid | undefined => {
  if (eventType(bytes, at) !== EventType.MariadbGtid) return undefined;
  if (eventLength(bytes, at) < HEADER_LENGTH + GTID_BODY_LENGTH) throw new ProtocolError("a GTID event is too short");
  return {
    stream: String(bytes.readUInt32LE(at + DOMAIN_OFFSET)),
    serverId: eventServerId(bytes, at),
    sequence: bytes.readBigUInt64LE(at + HEADER_LENGTH),
  };
};

export const mariadb: Flavour = {
  name: "mariadb",
  parseGtids: parseState,
  formatGtid,
  readGtid,
  gtidListType: EventType.GtidList,
  decodeGtidList,
  encodeGtidList,
  hasPassed,
  divergence,
  cursor,
  stateVariable: "gtid_binlog_state",
  appliedVariable: "gtid_slave_pos",
  requestFrom: (position: GtidState): ReturnType<Flavour["requestFrom"]> => ({
    statements: [`SET @slave_connect_state = '${position.position()}'`, "SET @slave_gtid_strict_mode = 1"],
  }),
  frameIdAfterAckRequest: 1,
  heartbeat: (point: StreamPoint): Buffer => (point.offset < 2 ** 32 ? heartbeatV1(point) : longHeartbeat(point)),
  skipNotice: (run: SkippedRun): Buffer =>
    encodeEvent(
      { type: EventType.GtidList, serverId: run.serverId, logPos: run.offset, flags: EventFlag.artificial },
      encodeGtidList(run.gtids, run.untilReached ? UNTIL_REACHED : 0),
      run.checksummed,
    ),
  dialect,
};

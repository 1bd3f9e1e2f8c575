/** The Format_description event, which opens every file and says how to read the rest. */

import { ByteReader, ProtocolError } from "../bytes.ts";
import { CHECKSUM_LENGTH, hasValidChecksum, writeChecksum } from "./checksum.ts";
import { EventFlag, EventType, eventServerId, eventType, HEADER_LENGTH, HeaderOffset } from "./event.ts";
import type { FlavourName } from "./flavour.ts";

export interface Format {
  readonly flavour: FlavourName;
  readonly serverVersion: string;
  /** The server that wrote the file. */
  readonly serverId: number;
  /** Whether the other events end in a CRC-32. The format description itself always does. */
  readonly checksummed: boolean;
  /** The post-header length of each event type, at index type - 1. */
  readonly postHeaderLengths: Uint8Array;
}

const BINLOG_VERSION = 4;
const SERVER_VERSION_LENGTH = 50;
const CREATED_OFFSET = HEADER_LENGTH + 2 + SERVER_VERSION_LENGTH;
const ALGORITHM_CRC32 = 1;
/** The event that opened a file before MySQL 5.0. */
const START_V3 = 1;

export const flavourOfVersion = (version: string): FlavourName => (/mariadb/i.test(version) ? "mariadb" : "mysql");

/** The first versions whose format description ends in a checksum algorithm. Earlier ones also frame rows otherwise. */
const OLDEST: Record<FlavourName, string> = { mysql: "5.6.1", mariadb: "5.3.0" };

/** NaN for text that does not begin with a version. */
const versionNumber = (version: string): number => {
  const [, major, minor, patch] = /^(\d+)\.(\d+)\.(\d+)/.exec(version) ?? [];
  return Number(major) * 1e6 + Number(minor) * 1e3 + Number(patch);
};

const isTooOld = (version: string): boolean =>
  versionNumber(version) < versionNumber(OLDEST[flavourOfVersion(version)]);

const tooOld = (writer: string): ProtocolError =>
  new ProtocolError(
    `the binlog is too old: it is from ${writer}, and only those from MySQL ${OLDEST.mysql} or MariaDB ${OLDEST.mariadb} on can be read`,
  );

/** A copy without the in-use flag, which a server sets on its open file and leaves out of the checksum. */
export const withoutInUseFlag = (event: Buffer): Buffer => {
  const copy = Buffer.from(event);
  copy[HeaderOffset.flags] = (copy[HeaderOffset.flags] as number) & ~EventFlag.inUse;
  return copy;
};

/** Decodes one whole event, header included, and verifies its checksum if the file has them. */
export const decodeFormat = (event: Buffer): Format => {
  const reader = new ByteReader(event);
  reader.skip(HEADER_LENGTH);
  if (eventType(event) === START_V3) throw tooOld("MySQL 4 or earlier");
  if (eventType(event) !== EventType.FormatDescription) {
    throw new ProtocolError(`expected a format description, found an event of type ${eventType(event)}`);
  }
  const version = reader.u16();
  const serverVersion = reader.text(SERVER_VERSION_LENGTH).split("\0")[0] ?? "";
  if (isTooOld(serverVersion)) throw tooOld(`version ${JSON.stringify(serverVersion)}`);
  reader.u32();
  if (version !== BINLOG_VERSION || reader.u8() !== HEADER_LENGTH) {
    throw new ProtocolError(`only binlog format ${BINLOG_VERSION} with ${HEADER_LENGTH}-byte headers is supported`);
  }
  const postHeaderLengths = Uint8Array.from(reader.bytes(reader.remaining - 1 - CHECKSUM_LENGTH));
  const algorithm = reader.u8();
  if (algorithm > ALGORITHM_CRC32) throw new ProtocolError(`unknown checksum algorithm ${algorithm}`);
  const checksummed = algorithm === ALGORITHM_CRC32;
  if (checksummed && !hasValidChecksum(withoutInUseFlag(event), 0, event.length)) {
    throw new ProtocolError("the format description's checksum is wrong");
  }
  const flavour = flavourOfVersion(serverVersion);
  return { flavour, serverVersion, serverId: eventServerId(event), checksummed, postHeaderLengths };
};

/**
 * The format description as sent to a replica that already has the start of the file. A non-zero creation time would
 * make it drop its temporary tables, and a non-zero log_pos would move its position.
 */
export const resumedFormat = (event: Buffer, options: { readonly keepLogPos: boolean }): Buffer => {
  const copy = withoutInUseFlag(event);
  copy.writeUInt32LE(0, CREATED_OFFSET);
  if (!options.keepLogPos) copy.writeUInt32LE(0, HeaderOffset.logPos);
  if (decodeFormat(event).checksummed) writeChecksum(copy, 0, copy.length);
  return copy;
};

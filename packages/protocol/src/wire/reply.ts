/** The three packets that end an exchange: OK, ERR and EOF. */

import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";

const OK = 0x00;
const EOF = 0xfe;
const ERR = 0xff;
/** A row may start with the EOF marker too, but is then at least this long. */
const EOF_LENGTH_LIMIT = 9;
/** How many bytes follow the first of a length-encoded integer. */
const LENENC_TAILS: Readonly<Record<number, number>> = { 252: 2, 253: 3, 254: 8 };
const SQL_STATE_MARKER = "#";
const SQL_STATE_LENGTH = 5;
const GENERAL_SQL_STATE = "HY000";

export const STATUS_AUTOCOMMIT = 0x0002;

/** The flags in OK and EOF packets. */
export const ServerStatus = {
  inTransaction: 0x0001,
  autocommit: STATUS_AUTOCOMMIT,
  moreResults: 0x0008,
  cursorExists: 0x0040,
  noBackslashEscapes: 0x0200,
  inReadOnlyTransaction: 0x2000,
} as const;

export interface ErrorReply {
  readonly code: number;
  readonly message: string;
  readonly sqlState?: string | undefined;
}

export function isOk(payload: Buffer): boolean {
  return payload[0] === OK;
}

export function encodeOk(info?: Buffer, status: number = STATUS_AUTOCOMMIT): Buffer {
  // No affected rows, insert id or warnings.
  const writer = new ByteWriter().u8(OK).lenenc(0).lenenc(0).u16(status).u16(0);
  if (info?.length) writer.lenencBytes(info);
  return writer.finish();
}

export function isEof(payload: Buffer): boolean {
  return payload[0] === EOF && payload.length < EOF_LENGTH_LIMIT;
}

export function encodeEof(status: number = STATUS_AUTOCOMMIT): Buffer {
  return new ByteWriter().u8(EOF).u16(0).u16(status).finish();
}

/** The status flags of an OK or EOF packet. */
export function decodeStatus(payload: Buffer): number {
  const reader = new ByteReader(payload, 1);
  if (!isOk(payload))
    reader.skip(2); // Warnings.
  // Affected rows and the insert id, either of which may be too large for a number.
  else for (let field = 0; field < 2; field++) reader.skip(LENENC_TAILS[reader.u8()] ?? 0);
  return reader.u16();
}

export function isError(payload: Buffer): boolean {
  return payload[0] === ERR;
}

export function encodeError({ code, message, sqlState = GENERAL_SQL_STATE }: ErrorReply): Buffer {
  return new ByteWriter().u8(ERR).u16(code).bytes(SQL_STATE_MARKER).bytes(sqlState).bytes(message).finish();
}

/** An error in place of the greeting. It has no SQL state, since the client has not yet said that it knows them. */
export function encodeRefusal({ code, message }: ErrorReply): Buffer {
  return new ByteWriter().u8(ERR).u16(code).bytes(message).finish();
}

export function decodeError(payload: Buffer): ErrorReply {
  const reader = new ByteReader(payload);
  if (reader.u8() !== ERR) throw new ProtocolError("expected an error packet");
  const code = reader.u16();
  const hasState = payload[reader.offset] === SQL_STATE_MARKER.charCodeAt(0);
  const sqlState = hasState ? reader.text(1 + SQL_STATE_LENGTH).slice(1) : undefined;
  return { code, sqlState, message: reader.text(reader.remaining) };
}

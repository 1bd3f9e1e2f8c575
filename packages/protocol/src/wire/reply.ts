/** The three packets that end an exchange: OK, ERR and EOF. */

import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";

const OK = 0x00;
const EOF = 0xfe;
const ERR = 0xff;
/** A row may start with the EOF marker too, but is then at least this long. */
const EOF_LENGTH_LIMIT = 9;
const SQL_STATE_MARKER = "#";
const SQL_STATE_LENGTH = 5;
const GENERAL_SQL_STATE = "HY000";

export const STATUS_AUTOCOMMIT = 0x0002;

export interface ErrorReply {
  readonly code: number;
  readonly message: string;
  readonly sqlState?: string | undefined;
}

export function isOk(payload: Buffer): boolean {
  return payload[0] === OK;
}

export function encodeOk(info?: Buffer): Buffer {
  // No affected rows, insert id or warnings.
  const writer = new ByteWriter().u8(OK).lenenc(0).lenenc(0).u16(STATUS_AUTOCOMMIT).u16(0);
  if (info?.length) writer.lenencBytes(info);
  return writer.finish();
}

export function isEof(payload: Buffer): boolean {
  return payload[0] === EOF && payload.length < EOF_LENGTH_LIMIT;
}

export function encodeEof(): Buffer {
  return new ByteWriter().u8(EOF).u16(0).u16(STATUS_AUTOCOMMIT).finish();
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

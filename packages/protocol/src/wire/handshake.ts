/** The packets of a login: greeting, TLS request, response, and the envelopes of the authentication that follows. */

import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";
import { STATUS_AUTOCOMMIT } from "./reply.ts";
import { UTF8MB4_GENERAL_CI } from "./result-set.ts";

export const Capability = {
  /** MariaDB clears this bit to say that it is MariaDB. */
  mysql: 1 << 0,
  foundRows: 1 << 1,
  longFlag: 1 << 2,
  connectWithDb: 1 << 3,
  compress: 1 << 5,
  ignoreSpace: 1 << 8,
  protocol41: 1 << 9,
  interactive: 1 << 10,
  tls: 1 << 11,
  transactions: 1 << 13,
  secureConnection: 1 << 15,
  multiStatements: 1 << 16,
  multiResults: 1 << 17,
  preparedMultiResults: 1 << 18,
  pluginAuth: 1 << 19,
  connectAttributes: 1 << 20,
  longAuthData: 1 << 21,
  zstd: 1 << 26,
} as const;

export const NONCE_LENGTH = 20;

const PROTOCOL_VERSION = 10;
const NONCE_HEAD_LENGTH = 8;
const GREETING_RESERVED = 10;
const RESPONSE_RESERVED = 23;
const TLS_REQUEST_LENGTH = 32;
const MAX_PACKET_SIZE = 0x40000000;
/** The level that a server is asked to compress at: MySQL's default. */
const ZSTD_LEVEL = 3;
const PROGRAM_ATTRIBUTE = "program_name";
const AUTH_SWITCH = 0xfe;
const AUTH_DATA = 0x01;

export interface Greeting {
  readonly version: string;
  readonly connectionId: number;
  readonly capabilities: number;
  readonly nonce: Buffer;
  readonly plugin: string;
  /** The flags that a session starts with; autocommit alone by default. */
  readonly status?: number | undefined;
}

export function encodeGreeting(greeting: Greeting): Buffer {
  const { version, connectionId, capabilities, nonce, plugin, status = STATUS_AUTOCOMMIT } = greeting;
  return new ByteWriter()
    .u8(PROTOCOL_VERSION)
    .terminated(version)
    .u32(connectionId)
    .terminated(nonce.subarray(0, NONCE_HEAD_LENGTH))
    .u16(capabilities & 0xffff)
    .u8(UTF8MB4_GENERAL_CI)
    .u16(status)
    .u16(capabilities >>> 16)
    .u8(nonce.length + 1)
    .zeros(GREETING_RESERVED)
    .terminated(nonce.subarray(NONCE_HEAD_LENGTH))
    .terminated(plugin)
    .finish();
}

export function decodeGreeting(payload: Buffer): Greeting {
  const reader = new ByteReader(payload);
  if (reader.u8() !== PROTOCOL_VERSION)
    throw new ProtocolError("this is not the greeting of a MySQL or MariaDB server");
  const version = reader.terminated().toString();
  const connectionId = reader.u32();
  const head = reader.bytes(NONCE_HEAD_LENGTH);
  reader.skip(1);
  const low = reader.u16();
  reader.skip(1); // The collation.
  const status = reader.u16();
  const capabilities = (low | (reader.u16() << 16)) >>> 0;
  const tail = Math.max(reader.u8(), NONCE_LENGTH + 1) - NONCE_HEAD_LENGTH;
  reader.skip(GREETING_RESERVED);
  const nonce = Buffer.concat([head, reader.bytes(tail)], NONCE_LENGTH);
  return { version, connectionId, capabilities, nonce, plugin: lastString(reader), status };
}

export interface LoginRequest {
  readonly capabilities: number;
  readonly user: string;
  readonly authData: Buffer;
  /** Each is empty if the client names none. */
  readonly database?: string;
  readonly plugin: string;
  /** The id of the session's collation; utf8mb4_general_ci by default. */
  readonly collation?: number | undefined;
  /** The connection attribute `program_name`; empty for none. */
  readonly program?: string;
}

/** The start of a login request, sent alone to ask for TLS. */
export function encodeTlsRequest(capabilities: number, collation: number = UTF8MB4_GENERAL_CI): Buffer {
  return new ByteWriter().u32(capabilities).u32(MAX_PACKET_SIZE).u8(collation).zeros(RESPONSE_RESERVED).finish();
}

export function isTlsRequest(payload: Buffer): boolean {
  return payload.length === TLS_REQUEST_LENGTH && (payload.readUInt32LE(0) & Capability.tls) !== 0;
}

export function encodeLoginRequest(request: LoginRequest): Buffer {
  const { capabilities, user, authData, database = "", plugin, collation, program = "" } = request;
  const writer = new ByteWriter().bytes(encodeTlsRequest(capabilities, collation)).terminated(user);
  if (capabilities & Capability.longAuthData) writer.lenencBytes(authData);
  else writer.u8(authData.length).bytes(authData);
  if (capabilities & Capability.connectWithDb) writer.terminated(database);
  if (capabilities & Capability.pluginAuth) writer.terminated(plugin);
  if (capabilities & Capability.connectAttributes) {
    writer.lenencBytes(program && new ByteWriter().lenencBytes(PROGRAM_ATTRIBUTE).lenencBytes(program).finish());
  }
  if (capabilities & Capability.zstd) writer.u8(ZSTD_LEVEL);
  return writer.finish();
}

/** The other connection attributes and the zstd level are passed over. */
export function decodeLoginRequest(payload: Buffer): Required<LoginRequest> {
  const reader = new ByteReader(payload);
  const capabilities = reader.u32();
  if (!(capabilities & Capability.protocol41)) throw new ProtocolError("the client's protocol is older than 4.1");
  reader.skip(4); // The largest packet.
  const collation = reader.u8();
  reader.skip(RESPONSE_RESERVED);
  const user = reader.terminated().toString();
  const authData = capabilities & Capability.longAuthData ? reader.lenencBytes() : reader.bytes(reader.u8());
  const database = capabilities & Capability.connectWithDb ? lastString(reader) : "";
  const plugin = capabilities & Capability.pluginAuth ? lastString(reader) : "";
  const program = capabilities & Capability.connectAttributes ? programAttribute(reader) : "";
  return { capabilities, user, authData, database, plugin, collation, program };
}

/** Servers let a client in whose attributes are missing or cut short. */
function programAttribute(reader: ByteReader): string {
  try {
    const attributes = new ByteReader(reader.lenencBytes());
    while (attributes.remaining > 0) {
      const [name, value] = [attributes.lenencBytes(), attributes.lenencBytes()];
      if (name.toString() === PROGRAM_ATTRIBUTE) return value.toString();
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  return "";
}

export interface AuthSwitch {
  readonly plugin: string;
  readonly data: Buffer;
}

export function isAuthSwitch(payload: Buffer): boolean {
  return payload[0] === AUTH_SWITCH;
}

export function encodeAuthSwitch({ plugin, data }: AuthSwitch): Buffer {
  return new ByteWriter().u8(AUTH_SWITCH).terminated(plugin).bytes(data).finish();
}

export function decodeAuthSwitch(payload: Buffer): AuthSwitch {
  const reader = new ByteReader(payload, 1);
  // The marker alone asks for the scramble of servers before 4.1.
  const plugin = reader.remaining === 0 ? "mysql_old_password" : reader.terminated().toString();
  return { plugin, data: reader.rest() };
}

/** A further message from the server's authentication plugin. */
export function encodeAuthData(data: Buffer): Buffer {
  return new ByteWriter().u8(AUTH_DATA).bytes(data).finish();
}

/** MySQL always sends the marker; MariaDB may leave it out where the data cannot be mistaken for anything else. */
export function decodeAuthData(payload: Buffer): Buffer {
  return payload[0] === AUTH_DATA ? payload.subarray(1) : payload;
}

/** A string whose NUL, or all of which, some peers leave out at the end of a packet. */
function lastString(reader: ByteReader): string {
  return (reader.buffer.includes(0, reader.offset) ? reader.terminated() : reader.rest()).toString();
}

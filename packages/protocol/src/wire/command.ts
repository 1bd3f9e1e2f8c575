/** What a client sends once it is logged in. Every payload here includes its command byte. */

import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";

export const Command = {
  quit: 0x01,
  initDb: 0x02,
  query: 0x03,
  fieldList: 0x04,
  statistics: 0x09,
  processInfo: 0x0a,
  processKill: 0x0c,
  ping: 0x0e,
  binlogDump: 0x12,
  registerReplica: 0x15,
  prepareStatement: 0x16,
  executeStatement: 0x17,
  sendLongData: 0x18,
  closeStatement: 0x19,
  resetStatement: 0x1a,
  setOption: 0x1b,
  fetchRows: 0x1c,
  binlogDumpGtid: 0x1e,
  resetConnection: 0x1f,
} as const;

const MAX_SHORT_OFFSET = 0xffffffff;
const MAX_SHORT_TEXT = 0xff;

export function encodeCommand(command: number, argument: string = ""): Buffer {
  return new ByteWriter().u8(command).bytes(argument).finish();
}

/** The connection id in COM_PROCESS_KILL. */
export function decodeProcessKill(payload: Buffer): number {
  return new ByteReader(payload, 1).u32();
}

/** How a replica describes itself for SHOW SLAVE HOSTS. */
export interface Registration {
  readonly serverId: number;
  readonly host: string;
  readonly port: number;
}

export function encodeRegisterReplica({
  serverId,
  host = "",
  port = 0,
}: Partial<Registration> & { readonly serverId: number }): Buffer {
  const name = Buffer.from(host).subarray(0, MAX_SHORT_TEXT);
  const writer = new ByteWriter().u8(Command.registerReplica).u32(serverId).u8(name.length).bytes(name);
  // No user or password; after the port, a rank and a source id that servers ignore.
  return writer.u8(0).u8(0).u16(port).u32(0).u32(0).finish();
}

/** The user and password that a replica may report are passed over. */
export function decodeRegisterReplica(payload: Buffer): Registration {
  const reader = new ByteReader(payload, 1);
  const serverId = reader.u32();
  const host = reader.text(reader.u8());
  reader.skip(reader.u8());
  reader.skip(reader.u8());
  return { serverId, host, port: reader.u16() };
}

export interface DumpRequest {
  readonly serverId: number;
  readonly flags: number;
  readonly file: string;
  readonly offset: number;
  /** MySQL's encoded set of what the replica has. Its presence selects COM_BINLOG_DUMP_GTID. */
  readonly gtidSet?: Buffer | undefined;
}

/** Throws rather than cut an offset down to the 32 bits that COM_BINLOG_DUMP has for it. */
export function encodeDump({ serverId, flags, file, offset, gtidSet }: DumpRequest): Buffer {
  const writer = new ByteWriter();
  if (gtidSet === undefined) {
    if (offset > MAX_SHORT_OFFSET) throw new ProtocolError(`a dump by position cannot start past 4 GiB, at ${offset}`);
    return writer.u8(Command.binlogDump).u32(offset).u16(flags).u32(serverId).bytes(file).finish();
  }
  writer.u8(Command.binlogDumpGtid).u16(flags).u32(serverId).u32(Buffer.byteLength(file)).bytes(file);
  return writer.u64(offset).u32(gtidSet.length).bytes(gtidSet).finish();
}

export function decodeDump(payload: Buffer): DumpRequest {
  const reader = new ByteReader(payload);
  const command = reader.u8();
  if (command === Command.binlogDump) {
    const offset = reader.u32();
    const flags = reader.u16();
    const serverId = reader.u32();
    return { serverId, flags, file: fileName(reader.rest()), offset };
  }
  if (command !== Command.binlogDumpGtid) throw new ProtocolError(`command ${command} is not a dump`);
  const flags = reader.u16();
  const serverId = reader.u32();
  const file = fileName(reader.bytes(reader.u32()));
  const offset = reader.size64();
  return { serverId, flags, file, offset, gtidSet: reader.bytes(reader.u32()) };
}

/** Servers read the name as a C string, and clients rely on it: some send NULs for no name. */
function fileName(bytes: Buffer): string {
  const nul = bytes.indexOf(0);
  return bytes.toString("utf8", 0, nul < 0 ? bytes.length : nul);
}

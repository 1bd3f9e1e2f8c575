/** An event's type and summary, in the words of the servers' SHOW BINLOG EVENTS. */

import { ByteReader, ProtocolError } from "@binrelay/protocol";
import { decodeRotate, EventFlag, EventType, eventBody, eventFlags, eventType } from "@binrelay/protocol/binlog";
import {
  decodeIncident,
  decodeIntvar,
  decodeLoadBlock,
  decodeMariadbGtid,
  decodePayload,
  decodeQuery,
  decodeRand,
  decodeUserVar,
  decodeXaPrepare,
  decodeXid,
  MariadbGtidFlag,
  StatusCode,
  type UserVarValue,
  type XaId,
} from "@binrelay/protocol/events";
import type { FileHead } from "../../../log/index.ts";

export interface EventDescription {
  readonly type: string;
  readonly info: string;
}

type Describe = (event: Buffer, head: FileHead) => string;

/** Longer statements are cut, so that any event can be shown. */
const MAX_INFO_BYTES = 2 ** 20;
const TABLE_ID_LENGTH = 6;
const STATEMENT_END = 0x01;

const body = (event: Buffer, { format }: FileHead): Buffer => eventBody(event, 0, format.checksummed);
const cut = (bytes: Buffer): string => bytes.toString("utf8", 0, MAX_INFO_BYTES);
const quote = (name: string): string => `\`${name.replaceAll("`", "``")}\``;
const hex = (bytes: Buffer): string => bytes.toString("hex", 0, MAX_INFO_BYTES / 2);
const formatXid = ({ gtrid, bqual, formatId }: XaId): string => `X'${hex(gtrid)}',X'${hex(bqual)}',${formatId}`;

const nothing: Describe = () => "";

const query: Describe = (event, { format }) => {
  const { database, sql, load, status } = decodeQuery(event, format);
  const use = database === "" || eventFlags(event) & EventFlag.suppressUse ? "" : `use ${quote(database)}; `;
  const xid = status.find(({ code }) => code === StatusCode.ddlXid)?.value.readBigUInt64LE();
  return use + cut(sql) + (load ? ` ;file_id=${load.fileId}` : "") + (xid === undefined ? "" : ` /* xid=${xid} */`);
};

const rotate: Describe = (event, head) => {
  const { file, offset } = decodeRotate(body(event, head));
  return `${file};pos=${offset}`;
};

const intvar: Describe = (event, { format }) => {
  const { variable, value } = decodeIntvar(event, format);
  return `${variable}=${value}`;
};

const rand: Describe = (event, { format }) => {
  const { seed1, seed2 } = decodeRand(event, format);
  return `rand_seed1=${seed1},rand_seed2=${seed2}`;
};

const userValue = (value: UserVarValue): string => {
  if (value.type === "null") return "NULL";
  return value.type === "integer" || value.type === "real" ? String(value.value) : `X'${hex(value.bytes)}'`;
};

const userVar: Describe = (event, { format }) => {
  const { name, value } = decodeUserVar(event, format);
  return `@${quote(name)}=${userValue(value)}`;
};

const loadBlock: Describe = (event, { format }) => {
  const { fileId, data } = decodeLoadBlock(event, format);
  return `;file_id=${fileId}${eventType(event) === EventType.DeleteFile ? "" : `;block_len=${data.length}`}`;
};

const tableMap: Describe = (event, head) => {
  const reader = new ByteReader(body(event, head));
  const id = reader.uint(TABLE_ID_LENGTH);
  reader.u16();
  const name = (): string => reader.text(reader.u8() + 1).slice(0, -1);
  return `table_id: ${id} (${name()}.${name()})`;
};

const rows: Describe = (event, head) => {
  const reader = new ByteReader(body(event, head));
  return `table_id: ${reader.uint(TABLE_ID_LENGTH)}${reader.u16() & STATEMENT_END ? " flags: STMT_END_F" : ""}`;
};

const incident: Describe = (event, { format }) => {
  const { code, message } = decodeIncident(event, format);
  return `#${code} (${code === 1 ? "LOST_EVENTS" : "NOTHING"})${message === "" ? "" : `: ${message}`}`;
};

const gtidText: Describe = (event, { flavour }) => {
  const gtid = flavour.readGtid(event, 0);
  return gtid === undefined ? "ANONYMOUS" : flavour.formatGtid(gtid);
};

const mysqlGtid: Describe = (event, head) => `SET @@SESSION.GTID_NEXT= '${gtidText(event, head)}'`;

const mariadbGtid: Describe = (event, head) => {
  const { flags, xid, commitId } = decodeMariadbGtid(event, head.format);
  let opening = flags & MariadbGtidFlag.standalone ? "" : "BEGIN ";
  if (xid && flags & MariadbGtidFlag.preparedXa) opening = `XA START ${formatXid(xid)} `;
  return `${opening}GTID ${gtidText(event, head)}${commitId === undefined ? "" : ` cid=${commitId}`}`;
};

const gtidList: Describe = (event, head) => head.flavour.decodeGtidList(body(event, head)).toString();

const xaPrepare: Describe = (event, { format }) => {
  const { onePhase, xid } = decodeXaPrepare(event, format);
  return onePhase ? `XA COMMIT ${formatXid(xid)} ONE PHASE` : `XA PREPARE ${formatXid(xid)}`;
};

const payload: Describe = (event, { format }) => {
  const { compression, uncompressedSize } = decodePayload(event, format);
  return `compression='${compression.toUpperCase()}', decompressed_size=${uncompressedSize} bytes`;
};

const EVENTS: Readonly<Record<number, readonly [name: string, describe: Describe]>> = {
  [EventType.Query]: ["Query", query],
  [EventType.Stop]: ["Stop", nothing],
  [EventType.Rotate]: ["Rotate", rotate],
  [EventType.Intvar]: ["Intvar", intvar],
  [EventType.AppendBlock]: ["Append_block", loadBlock],
  [EventType.DeleteFile]: ["Delete_file", loadBlock],
  [EventType.Rand]: ["RAND", rand],
  [EventType.UserVar]: ["User var", userVar],
  [EventType.FormatDescription]: [
    "Format_desc",
    (_, { format }) => `Server ver: ${format.serverVersion}, Binlog ver: 4`,
  ],
  [EventType.Xid]: ["Xid", (event, { format }) => `COMMIT /* xid=${decodeXid(event, format)} */`],
  [EventType.BeginLoadQuery]: ["Begin_load_query", loadBlock],
  [EventType.ExecuteLoadQuery]: ["Execute_load_query", query],
  [EventType.TableMap]: ["Table_map", tableMap],
  [EventType.WriteRowsV1]: ["Write_rows_v1", rows],
  [EventType.UpdateRowsV1]: ["Update_rows_v1", rows],
  [EventType.DeleteRowsV1]: ["Delete_rows_v1", rows],
  [EventType.Incident]: ["Incident", incident],
  [EventType.Ignorable]: ["Ignorable", nothing],
  [EventType.RowsQuery]: ["Rows_query", (event, head) => `# ${cut(body(event, head).subarray(1))}`],
  [EventType.WriteRows]: ["Write_rows", rows],
  [EventType.UpdateRows]: ["Update_rows", rows],
  [EventType.DeleteRows]: ["Delete_rows", rows],
  [EventType.Gtid]: ["Gtid", mysqlGtid],
  [EventType.AnonymousGtid]: ["Anonymous_Gtid", mysqlGtid],
  [EventType.PreviousGtids]: ["Previous_gtids", gtidList],
  [EventType.TransactionContext]: ["Transaction_context", nothing],
  [EventType.ViewChange]: ["View_change", nothing],
  [EventType.XaPrepare]: ["XA_prepare", xaPrepare],
  [EventType.PartialUpdateRows]: ["Update_rows_partial", rows],
  [EventType.TransactionPayload]: ["Transaction_payload", payload],
  [EventType.TaggedGtid]: ["Gtid_tagged", mysqlGtid],
  [EventType.AnnotateRows]: ["Annotate_rows", (event, head) => cut(body(event, head))],
  [EventType.BinlogCheckpoint]: ["Binlog_checkpoint", (event, head) => cut(body(event, head).subarray(4))],
  [EventType.MariadbGtid]: ["Gtid", mariadbGtid],
  [EventType.GtidList]: ["Gtid_list", (event, head) => `[${gtidList(event, head)}]`],
  [EventType.StartEncryption]: ["Start_encryption", nothing],
  [EventType.QueryCompressed]: ["Query_compressed", query],
  [EventType.WriteRowsCompressedV1]: ["Write_rows_compressed_v1", rows],
  [EventType.UpdateRowsCompressedV1]: ["Update_rows_compressed_v1", rows],
  [EventType.DeleteRowsCompressedV1]: ["Delete_rows_compressed_v1", rows],
  [EventType.WriteRowsCompressed]: ["Write_rows_compressed", rows],
  [EventType.UpdateRowsCompressed]: ["Update_rows_compressed", rows],
  [EventType.DeleteRowsCompressed]: ["Delete_rows_compressed", rows],
};

/** Never throws for the event's content: one that cannot be decoded is still listed, with the reason. */
export const describeEvent = (event: Buffer, head: FileHead): EventDescription => {
  const [type, describe] = EVENTS[eventType(event)] ?? ["Unknown", (): string => `event type ${eventType(event)}`];
  try {
    return { type, info: describe(event, head) };
  } catch (error) {
    if (error instanceof ProtocolError) return { type, info: `cannot be decoded: ${error.message}` };
    throw error;
  }
};

/** Reads the answer to a query as it arrives, so that a table of any size passes in constant memory. */

import { ByteReader, ByteWriter } from "@binrelay/protocol";
import { decodeColumnCount, decodeError, isEof, isError, isOk } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import { type ClientError, type Connection, ConnectionError, decoding, readReply, ServerError } from "../net/index.ts";

const HEADER_LENGTH = 4;
/** A packet this long is continued by the next. */
const FULL_PACKET = 0xffffff;
const MAX_COLUMN_BYTES = 1 << 20;
/** The servers' own limit on a packet. */
const MAX_ROW_BYTES = 1 << 30;
const LOWEST_MARKER = 0xfe;

/** Is shown each row's packet, which is valid only during the call. */
export type RowVisitor = (bytes: Buffer, from: number, to: number) => void;

class RowSplitter {
  /** The packet that ended the rows: an EOF or an error. */
  last: Buffer | undefined;
  private pending = new ByteWriter();
  private parts: Array<Buffer> = [];

  constructor(private readonly visit: RowVisitor) {}

  get held(): number {
    return this.parts.length * FULL_PACKET;
  }

  push(arrived: Buffer): void {
    const bytes = this.pending.length > 0 ? this.pending.bytes(arrived).finish() : arrived;
    let at = 0;
    while (this.last === undefined && at + HEADER_LENGTH <= bytes.length) {
      const end = at + HEADER_LENGTH + bytes.readUIntLE(at, 3);
      if (end > bytes.length) break;
      this.packet(bytes, at + HEADER_LENGTH, end);
      at = end;
    }
    if (at === 0 && bytes !== arrived) return;
    this.pending.length = 0;
    this.pending.bytes(bytes.subarray(at));
  }

  private packet(bytes: Buffer, from: number, to: number): void {
    if (to - from === FULL_PACKET) {
      this.parts.push(Buffer.from(bytes.subarray(from, to)));
    } else if (this.parts.length > 0) {
      const row = Buffer.concat([...this.parts.splice(0), bytes.subarray(from, to)]);
      this.visit(row, 0, row.length);
    } else if ((bytes[from] as number) >= LOWEST_MARKER && endsRows(bytes.subarray(from, to))) {
      this.last = Buffer.from(bytes.subarray(from, to));
    } else {
      this.visit(bytes, from, to);
    }
  }
}

const endsRows = (payload: Buffer): boolean => isEof(payload) || isError(payload);

const columnName = (payload: Buffer): string => {
  const reader = new ByteReader(payload);
  // The catalog, the database, and the table's alias and name come first.
  for (let field = 0; field < 4; field++) reader.lenencBytes();
  return reader.lenencBytes().toString();
};

/** The names of the result's columns, whose rows must then be read; undefined if the answer is OK. */
export const readColumns = Effect.fnUntraced(function* (
  connection: Connection,
): Effect.fn.Return<ReadonlyArray<string> | undefined, ClientError> {
  const first = yield* readReply(connection, MAX_COLUMN_BYTES);
  if (isOk(first)) return undefined;
  const names: Array<string> = [];
  for (let left = yield* decoding(connection, () => decodeColumnCount(first)); left > 0; left--) {
    const payload = yield* readReply(connection, MAX_COLUMN_BYTES);
    names.push(yield* decoding(connection, () => columnName(payload)));
  }
  yield* readReply(connection, MAX_COLUMN_BYTES);
  return names;
});

/** Runs `afterRead` after each read from the socket; the server waits while that does. */
export const readRows = Effect.fnUntraced(function* <E>(
  connection: Connection,
  visit: RowVisitor,
  afterRead: Effect.Effect<void, E>,
): Effect.fn.Return<void, ClientError | E> {
  const splitter = new RowSplitter(visit);
  while (splitter.last === undefined) {
    for (const bytes of yield* connection.readBytes) yield* decoding(connection, () => splitter.push(bytes));
    if (splitter.held > MAX_ROW_BYTES) {
      return yield* new ConnectionError({ reason: "limit", message: `a row has over ${MAX_ROW_BYTES} bytes` });
    }
    yield* afterRead;
  }
  const { last } = splitter;
  if (isError(last)) return yield* new ServerError(yield* decoding(connection, () => decodeError(last)));
});

/** Finds where a server's reply ends, holding no more of it than a packet's first bytes. For sessions with EOF packets. */

import { ByteReader, ProtocolError } from "../bytes.ts";
import { Command } from "./command.ts";
import { MAX_PAYLOAD, PACKET_HEADER_LENGTH } from "./packet.ts";
import { decodeStatus, isEof, isError, isOk, ServerStatus } from "./reply.ts";

/** Enough for an OK packet up to its status, and more than any EOF packet has. */
const HEAD_LENGTH = 24;
const LOCAL_FILE_REQUEST = 0xfb;
const EOF_MARKER = 0xfe;
const PREPARED_COUNTS_OFFSET = 5;

/** `definitions` are a prepared statement's lists of parameters and columns. */
type Expected = "result" | "columns" | "rows" | "prepared" | "definitions" | "nothing";

const FIRST: ReadonlyMap<number, Expected> = new Map([
  [Command.prepareStatement, "prepared"],
  [Command.fieldList, "rows"],
  [Command.fetchRows, "rows"],
  [Command.closeStatement, "nothing"],
  [Command.sendLongData, "nothing"],
]);

/** Give it either bytes or whole payloads. Its methods throw a `ProtocolError` at what no reply holds. */
export class ReplyScanner {
  /** Those of the last OK or EOF packet. */
  status: number | undefined;
  /** Whether the reply ended with an error packet. */
  failed = false;
  readonly #command: number;
  #expected: Expected;
  #listsLeft = 0;
  /** The start of a packet, when a chunk ended inside its header or head. */
  #carried: Buffer | undefined;
  #toSkip = 0;
  #continues = false;

  constructor(command: number) {
    this.#command = command;
    this.#expected = FIRST.get(command) ?? "result";
  }

  get done(): boolean {
    return this.#expected === "nothing" && this.#toSkip === 0 && !this.#continues;
  }

  /** Takes the next stretch of the packet stream, cut anywhere. Gives how many of its bytes are of this reply. */
  scan(chunk: Buffer): number {
    const bytes = this.#carried ? Buffer.concat([this.#carried, chunk]) : chunk;
    this.#carried = undefined;
    let at = this.#toSkip;
    while (at < bytes.length && (this.#expected !== "nothing" || this.#continues)) {
      const start = at + PACKET_HEADER_LENGTH;
      const length = start <= bytes.length ? bytes.readUIntLE(at, 3) : 0;
      const headEnd = start + Math.min(length, HEAD_LENGTH);
      if (headEnd > bytes.length) {
        this.#carried = Buffer.from(bytes.subarray(at));
        at = bytes.length;
        break;
      }
      const isRow = this.#expected === "rows" && (bytes[start] as number) < EOF_MARKER;
      if (!this.#continues && !isRow) this.accept(bytes.subarray(start, headEnd));
      this.#continues = length === MAX_PAYLOAD;
      at = start + length;
    }
    this.#toSkip = Math.max(0, at - bytes.length);
    return Math.min(at, bytes.length) - (bytes.length - chunk.length);
  }

  /** Takes the next payload. */
  accept(payload: Buffer): void {
    this.failed = isError(payload);
    this.#expected = this.failed ? "nothing" : this.#after(payload);
  }

  #after(payload: Buffer): Expected {
    const expected = this.#expected;
    if (expected === "prepared") {
      const reader = new ByteReader(payload, PREPARED_COUNTS_OFFSET);
      this.#listsLeft = Math.sign(reader.u16()) + Math.sign(reader.u16());
      return this.#listsLeft > 0 ? "definitions" : "nothing";
    }
    if (!isEof(payload) && !(expected === "result" && isOk(payload))) {
      if (expected !== "result") return expected;
      if (payload[0] === LOCAL_FILE_REQUEST)
        throw new ProtocolError("it asked for a local file, which was not offered");
      return "columns";
    }
    this.status = decodeStatus(payload);
    if (expected === "definitions") return --this.#listsLeft > 0 ? "definitions" : "nothing";
    // With a cursor, the rows wait to be fetched.
    const hasCursor = this.#command === Command.executeStatement && this.status & ServerStatus.cursorExists;
    if (expected === "columns" && !hasCursor) return "rows";
    return this.status & ServerStatus.moreResults ? "result" : "nothing";
  }
}

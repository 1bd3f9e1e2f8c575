/** Turns the bytes of a binlog or relay log, in chunks of any size, into verified events. */

import { ProtocolError } from "../../bytes.ts";
import { decodePayload, payloadEvents } from "../events/index.ts";
import {
  CHECKSUM_LENGTH,
  decodeFormat,
  EventFlag,
  EventType,
  eventBody,
  eventFlags,
  eventLength,
  eventServerId,
  eventTimestamp,
  eventType,
  type Format,
  HEADER_LENGTH,
  hasValidChecksum,
  MAGIC,
  MAX_EVENT_LENGTH,
} from "../index.ts";
import { type Decrypt, decodeStartEncryption, decryptor, type EncryptionKey } from "./encryption.ts";

export interface BinlogEvent {
  /** Where it starts in the file. For an event inside a transaction payload, where the payload does. */
  readonly offset: number;
  readonly type: number;
  /** Seconds since the epoch. */
  readonly timestamp: number;
  readonly serverId: number;
  readonly flags: number;
  /** The whole event, decrypted. */
  readonly bytes: Buffer;
  /** What lies between the header and the checksum. */
  readonly body: Buffer;
  /** How to read it. A relay log has the replica's format first, and then its source's. */
  readonly format: Format;
  readonly inPayload: boolean;
}

export interface ReadOptions {
  /** For a file that MariaDB encrypted. */
  readonly key?: EncryptionKey;
  /** Stop before the first event that starts here or later. */
  readonly end?: number;
}

const MYSQL_ENCRYPTED_MAGIC = Buffer.from([0xfd, 0x62, 0x69, 0x6e]);

/** What a binlog or relay log can have first after Start_encryption. */
const OPENING_TYPES: readonly number[] = [
  EventType.GtidList,
  EventType.Rotate,
  EventType.FormatDescription,
  EventType.Stop,
];

const eventOf = (bytes: Buffer, offset: number, format: Format, inPayload: boolean): BinlogEvent => ({
  offset,
  type: eventType(bytes),
  timestamp: eventTimestamp(bytes),
  serverId: eventServerId(bytes),
  flags: eventFlags(bytes),
  bytes,
  body: eventBody(bytes, 0, format.checksummed),
  format,
  inPayload,
});

function* unpack({ bytes, offset, format }: BinlogEvent): Generator<BinlogEvent> {
  const inner = { ...format, checksummed: false };
  for (const run of payloadEvents(decodePayload(bytes, format))) {
    for (let at = 0; at < run.length; at += eventLength(run, at)) {
      yield eventOf(run.subarray(at, at + eventLength(run, at)), offset, inner, true);
    }
  }
}

class Splitter {
  /** Where the bytes that have not become events start. */
  offset = 0;
  #waiting: Uint8Array[] = [];
  #waitingLength = 0;
  #needed = MAGIC.length;
  #format: Format | undefined;
  #decrypt: Decrypt | undefined;
  #keyIsProven = false;

  constructor(private readonly options: ReadOptions) {}

  get done(): boolean {
    return this.offset > 0 && this.offset >= (this.options.end ?? Number.POSITIVE_INFINITY);
  }

  *push(chunk: Uint8Array): Generator<BinlogEvent> {
    this.#waiting.push(chunk);
    this.#waitingLength += chunk.length;
    if (this.#waitingLength < this.#needed) return;
    const bytes = Buffer.concat(this.#waiting);
    let at = 0;
    for (; !this.done; at += this.#needed, this.offset += this.#needed) {
      this.#needed = this.#lengthAt(bytes, at);
      if (at + this.#needed > bytes.length) break;
      if (this.offset === 0) continue;
      const event = this.#accept(bytes.subarray(at, at + this.#needed));
      yield event;
      if (event.type === EventType.TransactionPayload) yield* unpack(event);
    }
    this.#waiting = [bytes.subarray(at)];
    this.#waitingLength = bytes.length - at;
  }

  finish(): void {
    if (this.offset === 0) throw new ProtocolError("the file is too short to be a binlog");
    if (this.#waitingLength > 0) throw new ProtocolError(`the file ends ${this.#waitingLength} bytes into an event`);
  }

  /** The length of what starts at `at`: the magic number, an event, or a header if that is not all there yet. */
  #lengthAt(bytes: Buffer, at: number): number {
    if (this.offset === 0) {
      const magic = bytes.subarray(0, MAGIC.length);
      if (magic.equals(MYSQL_ENCRYPTED_MAGIC)) throw new ProtocolError("MySQL's encrypted files cannot be read");
      if (!magic.equals(MAGIC)) throw new ProtocolError("the file is not a binlog");
      return MAGIC.length;
    }
    if (at + HEADER_LENGTH > bytes.length) return HEADER_LENGTH;
    const length = eventLength(bytes, at);
    const shortest = HEADER_LENGTH + (this.#format?.checksummed ? CHECKSUM_LENGTH : 0);
    if (length < shortest || length > MAX_EVENT_LENGTH) throw new ProtocolError(`an event claims ${length} bytes`);
    return length;
  }

  #accept(stored: Buffer): BinlogEvent {
    const bytes = this.#decrypt?.(stored, this.offset) ?? stored;
    const type = eventType(bytes);
    const isIntact = !this.#format?.checksummed || hasValidChecksum(bytes, 0, bytes.length);
    if (this.#decrypt && !this.#keyIsProven) {
      this.#keyIsProven = this.#format?.checksummed ? isIntact : OPENING_TYPES.includes(type);
      if (!this.#keyIsProven) throw new ProtocolError("the event does not decrypt; check the key and the cipher");
    }
    if (!this.#format || type === EventType.FormatDescription) this.#format = decodeFormat(bytes);
    else if (!isIntact) throw new ProtocolError("the event's checksum is wrong");
    const event = eventOf(bytes, this.offset, this.#format, false);
    // A source sends its Start_encryption marked as ignorable, and what follows it decrypted.
    if (type === EventType.StartEncryption && !(event.flags & EventFlag.ignorable)) {
      this.#decrypt ??= decryptor(decodeStartEncryption(event.body), this.options.key);
    }
    return event;
  }
}

/**
 * The events of one file, such as from `createReadStream`. A transaction payload is followed by the events inside it.
 * At damage, or a last event that is cut short, it throws a `ProtocolError` that gives the offset.
 */
export async function* readEvents(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: ReadOptions = {},
): AsyncGenerator<BinlogEvent, void> {
  const splitter = new Splitter(options);
  try {
    for await (const chunk of chunks) {
      for (const event of splitter.push(chunk)) yield event;
      if (splitter.done) return;
    }
    splitter.finish();
  } catch (cause) {
    if (!(cause instanceof ProtocolError)) throw cause;
    throw new ProtocolError(`at offset ${splitter.offset}: ${cause.message}`, { cause });
  }
}

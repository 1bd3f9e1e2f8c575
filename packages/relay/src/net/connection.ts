/** One MySQL protocol connection, from either end. TLS and compression lie beneath it. */

import { Data, type Effect } from "effect";

export class ConnectionError extends Data.TaggedError("ConnectionError")<{
  readonly reason: "unreachable" | "closed" | "timeout" | "tls" | "protocol" | "limit";
  readonly message: string;
}> {}

/** One fiber may read while another writes. Reading and writing count their sequence ids together, in `sequence`. */
export interface Connection {
  /** `host:port`, or a socket path. */
  readonly peer: string;
  readonly tls: boolean;
  /** The id of the next packet. Reading a packet sets it to that packet's plus one, whatever it was. */
  sequence: number;
  /** One payload, joined if it was split. Fails before buffering more than `maxBytes`. */
  readPacket(maxBytes: number): Effect.Effect<Buffer, ConnectionError>;
  /** Frames the payloads, splitting as needed, and sends them in one write. */
  writePackets(payloads: ReadonlyArray<Buffer>): Effect.Effect<void, ConnectionError>;
  /**
   * All that has arrived of the packet stream, at least one byte, cut anywhere; `sequence` is not touched.
   * The buffers are valid until the next read. The socket is paused while about 4 MiB wait.
   */
  readonly readBytes: Effect.Effect<ReadonlyArray<Buffer>, ConnectionError>;
  /**
   * Sends packets that are already framed; `sequence` is not touched. Returns when `bytes` may be reused, and
   * without suspending if the socket took them at once.
   */
  writeBytes(bytes: Buffer): Effect.Effect<void, ConnectionError>;
  /** Sets the id of the next compressed frame that is written. Does nothing without compression. */
  restartFrames(id: number): void;
  /** Fails any read or write that makes no progress for this long; undefined for no limit. One timer, not one a call. */
  setTimeouts(timeouts: { readonly readMs?: number | undefined; readonly writeMs?: number | undefined }): void;
}

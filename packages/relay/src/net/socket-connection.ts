/** `Connection` on a Node socket, and the steps that only a login takes: starting TLS and compression. */

import { createConnection, type NetConnectOpts, type Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { ProtocolError } from "@binrelay/protocol";
import { type Compression, encodeFrame, encodePackets } from "@binrelay/protocol/wire";
import { Deferred, Effect } from "effect";
import { describeFault } from "./address.ts";
import { type Connection, ConnectionError } from "./connection.ts";
import { Inbox, type Intake } from "./inbox.ts";
import { FULL_READ, SpareBuffers } from "./spare-buffers.ts";
import { StallTimer, type Timeouts } from "./stall-timer.ts";

/** Small enough for any peer's packet limit, and to keep each call to the compressor short. */
const FRAME_CONTENT = 64 * 1024;
/** Closing with input unread resets the connection, which can cost the peer the last packet: usually an error. */
const LINGER_MS = 1000;

/** Has the system check on a peer that has been silent for a minute. One whose machine has died never hangs up. */
export const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 60_000 } as const;

type Resume<A> = (result: Effect.Effect<A, ConnectionError>) => void;

export class SocketConnection implements Connection {
  sequence = 0;
  /** Whether `readBytes` has been used, after which the peer expects no more commands. */
  streaming = false;
  /** Used by a connection that was dialled, until TLS starts. */
  readonly spares = new SpareBuffers();
  #socket: Socket;
  readonly #inbox: Inbox;
  readonly #stalls = new StallTimer();
  readonly #ended = Deferred.makeUnsafe<never, ConnectionError>();
  #failure: ConnectionError | undefined;
  /** The id of the next frame to write; undefined without compression. */
  #frameId: number | undefined;
  #compression: Compression = "zlib";
  #retryRead: (() => void) | undefined;
  #retryScheduled = false;
  #writers: Array<Resume<void>> = [];

  constructor(
    socket: Socket,
    readonly peer: string,
    intake: Intake,
  ) {
    this.#inbox = new Inbox(intake);
    this.#socket = socket.setNoDelay(true);
    this.#attach();
  }

  /** Connects. Until TLS starts, reads bypass Node's stream layer, which would delay every acknowledgement. */
  static dial(address: NetConnectOpts, peer: string, intake: Intake): { socket: Socket; connection: SocketConnection } {
    const buffer = Buffer.allocUnsafeSlow(FULL_READ);
    const callback = (length: number): boolean => {
      const chunk = connection.spares.take(length);
      buffer.copy(chunk, 0, 0, length);
      if (connection.#failure === undefined) connection.#onData(chunk);
      return true;
    };
    const socket = createConnection({ ...address, ...KEEP_ALIVE, onread: { buffer, callback } });
    const connection = new SocketConnection(socket, peer, intake);
    return { socket, connection };
  }

  get tls(): boolean {
    return this.#socket instanceof TLSSocket;
  }

  /** Fails when the connection ends, without reading from it. */
  readonly ended: Effect.Effect<never, ConnectionError> = Deferred.await(this.#ended);

  readonly readBytes: Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> = this.#read(() => {
    this.streaming = true;
    return this.#inbox.takeBytes();
  });

  readPacket(maxBytes: number): Effect.Effect<Buffer, ConnectionError> {
    return this.#read(() => {
      const payload = this.#inbox.takePacket(maxBytes);
      if (payload !== undefined) this.followPeer();
      return payload;
    });
  }

  /** Numbers the next packet as the answer to the last one that began to arrive, even if that was refused. */
  followPeer(): void {
    this.sequence = (this.#inbox.lastPacketId + 1) & 0xff;
    this.restartFrames((this.#inbox.lastFrameId + 1) & 0xff);
  }

  writePackets(payloads: ReadonlyArray<Buffer>): Effect.Effect<void, ConnectionError> {
    return Effect.suspend(() => {
      const { bytes, next } = encodePackets(payloads, this.sequence);
      this.sequence = next;
      return this.#write(bytes);
    });
  }

  writeBytes(bytes: Buffer): Effect.Effect<void, ConnectionError> {
    return Effect.suspend(() => this.#write(bytes));
  }

  restartFrames(id: number): void {
    if (this.#frameId !== undefined) this.#frameId = id;
  }

  setTimeouts(timeouts: Timeouts): void {
    if (this.#failure) return;
    this.#stalls.start(timeouts, (what) => {
      this.#fail("timeout", `${this.peer} ${what}`);
      this.#socket.destroy();
    });
  }

  startCompression(compression: Compression): void {
    this.#compression = compression;
    this.#frameId = 0;
    this.#inbox.expectFrames(compression);
  }

  /** Hands the socket to `handshake`, with whatever arrived early put back, and carries on over the result. */
  startTls(
    handshake: (socket: Socket) => Effect.Effect<TLSSocket, ConnectionError>,
  ): Effect.Effect<TLSSocket, ConnectionError> {
    return Effect.suspend(() => {
      if (this.#failure) return Effect.fail(this.#failure);
      const plain = this.#socket.off("data", this.#onData).off("end", this.#onEnd).pause();
      plain.unshift(Buffer.concat(this.#inbox.takeBytes() ?? []));
      return Effect.map(handshake(plain), (secure) => {
        this.#socket = secure;
        this.#attach();
        return secure;
      });
    });
  }

  /** What the socket has already taken is still delivered. */
  close(): void {
    const socket = this.#socket;
    this.#fail("closed", `the connection to ${this.peer} was closed`);
    if (socket.destroyed || socket.connecting || socket.writableLength > 0) return void socket.destroy();
    const linger = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.once("close", () => clearTimeout(linger));
    socket.off("data", this.#onData).resume().end().unref();
  }

  #attach(): void {
    this.#socket.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#onEnd);
    this.#socket.on("error", (error) => this.#fail("closed", `lost ${this.peer}: ${describeFault(error)}`));
  }

  readonly #onEnd = (): void => this.#fail("closed", `${this.peer} closed the connection`);

  readonly #onData = (chunk: Buffer): void => {
    this.#inbox.push(chunk);
    if (this.#retryRead === undefined) {
      if (this.#inbox.isFull) this.#socket.pause();
    } else if (chunk.length < FULL_READ && !this.tls) {
      this.#retryRead();
    } else if (!this.#retryScheduled) {
      // More is about to follow (TLS gives one record at a time): let the reader have it all as one batch.
      this.#retryScheduled = true;
      this.#stalls.readMs = 0;
      setImmediate(this.#retryLater);
    }
  };

  readonly #retryLater = (): void => {
    this.#retryScheduled = false;
    this.#retryRead?.();
  };

  /** What arrived before the connection ended is read before its failure. */
  #read<A>(take: () => A | undefined): Effect.Effect<A, ConnectionError> {
    const stopWaiting = (): void => {
      this.#retryRead = undefined;
      this.#stalls.readMs = undefined;
    };
    const onInterrupt = Effect.sync(stopWaiting);
    return Effect.callback((resume: Resume<A>) => {
      const attempt = (): void => {
        const result = this.#tryTake(take);
        if (this.#socket.isPaused() && (!result || !this.#inbox.isFull)) this.#socket.resume();
        if (result === undefined) {
          this.#retryRead = attempt;
          this.#stalls.readMs = 0;
        } else {
          stopWaiting();
          resume(result);
        }
      };
      attempt();
      return onInterrupt;
    });
  }

  #tryTake<A>(take: () => A | undefined): Effect.Effect<A, ConnectionError> | undefined {
    try {
      const value = take();
      return value !== undefined ? Effect.succeed(value) : this.#failure && Effect.fail(this.#failure);
    } catch (error) {
      if (error instanceof ConnectionError) return Effect.fail(error);
      if (!(error instanceof ProtocolError)) return Effect.die(error);
      return Effect.fail(new ConnectionError({ reason: "protocol", message: error.message }));
    }
  }

  #write(bytes: Buffer): Effect.Effect<void, ConnectionError> {
    if (this.#failure) return Effect.fail(this.#failure);
    this.#socket.write(this.#frameId === undefined ? bytes : this.#compress(bytes, this.#frameId), this.#onWritten);
    if (this.#socket.writableLength === 0 && this.#socket.writable) return Effect.void;
    return Effect.callback((resume: Resume<void>) => {
      // The fiber may have yielded since the write.
      if (this.#failure) return resume(Effect.fail(this.#failure));
      if (this.#socket.writableLength === 0 && this.#socket.writable) return resume(Effect.void);
      this.#stalls.writeMs ??= 0;
      this.#writers.push(resume);
    });
  }

  #compress(bytes: Buffer, firstId: number): Buffer {
    const frames: Buffer[] = [];
    for (let at = 0; at < bytes.length; at += FRAME_CONTENT) {
      frames.push(
        encodeFrame(bytes.subarray(at, at + FRAME_CONTENT), (firstId + frames.length) & 0xff, this.#compression),
      );
    }
    this.#frameId = (firstId + frames.length) & 0xff;
    return Buffer.concat(frames);
  }

  readonly #onWritten = (error?: Error | null): void => {
    if (error) this.#fail("closed", `lost ${this.peer}: ${describeFault(error)}`);
    else if (this.#writers.length > 0 && this.#socket.writableLength === 0) this.#resumeWriters(Effect.void);
  };

  #resumeWriters(result: Effect.Effect<void, ConnectionError>): void {
    const writers = this.#writers;
    this.#writers = [];
    this.#stalls.writeMs = undefined;
    for (const resume of writers) resume(result);
  }

  #fail(reason: ConnectionError["reason"], message: string): void {
    if (this.#failure) return;
    this.#failure = new ConnectionError({ reason, message });
    this.#stalls.stop();
    const failed = Effect.fail(this.#failure);
    this.#retryRead?.();
    this.#resumeWriters(failed);
    Deferred.doneUnsafe(this.#ended, failed);
  }
}

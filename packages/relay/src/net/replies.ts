/** Reading a peer's packets with the protocol's decoders, so that bad input and error packets become typed failures. */

import { ProtocolError } from "@binrelay/protocol";
import { decodeError, isError } from "@binrelay/protocol/wire";
import { Data, Effect } from "effect";
import { type Connection, ConnectionError } from "./connection.ts";

/** An error packet. */
export class ServerError extends Data.TaggedError("ServerError")<{
  readonly code: number;
  readonly message: string;
  readonly sqlState?: string | undefined;
}> {}

export type ClientError = ConnectionError | ServerError;

/** Runs a decoder over what `connection`'s peer sent. */
export function decoding<A>(connection: Connection, decode: () => A): Effect.Effect<A, ConnectionError> {
  return Effect.suspend(() => {
    try {
      return Effect.succeed(decode());
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return Effect.fail(protocolFault(connection, error.message));
    }
  });
}

export function protocolFault(connection: Connection, what: string): ConnectionError {
  return new ConnectionError({ reason: "protocol", message: `cannot talk to ${connection.peer}: ${what}` });
}

/**
 * Sends a packet that the server answers. It may answer and hang up before the write is reported as done, so the end of
 * the connection is left for the next read to report, after whatever arrived.
 */
export function writeRequest(connection: Connection, payload: Buffer): Effect.Effect<void, ConnectionError> {
  return Effect.catchIf(
    connection.writePackets([payload]),
    ({ reason }) => reason === "closed",
    () => Effect.void,
  );
}

/** The server's next packet, unless it is an error. */
export function readReply(connection: Connection, maxBytes: number): Effect.Effect<Buffer, ClientError> {
  return Effect.flatMap(connection.readPacket(maxBytes), (payload): Effect.Effect<Buffer, ClientError> => {
    if (!isError(payload)) return Effect.succeed(payload);
    return Effect.flatMap(
      decoding(connection, () => decodeError(payload)),
      (reply) => Effect.fail(new ServerError(reply)),
    );
  });
}

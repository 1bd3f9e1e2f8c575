/** The receiving half of a dump's connection, which carries acknowledgements and little else. */

import { decodeAck, type Rotate } from "@binrelay/protocol/binlog";
import { Command, decodePacketHeader, PACKET_HEADER_LENGTH } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import { type Connection, ConnectionError, decoding } from "../../net/index.ts";

const MAX_PACKET = 1024;

/** Returns when the client quits. Other packets, such as a keep-alive ping, get no answer, as from a server. */
export const readAcks = Effect.fnUntraced(function* (
  connection: Connection,
  onAck: (ack: Rotate) => void,
): Effect.fn.Return<void, ConnectionError> {
  // Not `readPacket`, which would take the sequence ids from under the sender.
  for (let input = Buffer.alloc(0); ; ) {
    input = Buffer.concat([input, ...(yield* connection.readBytes)]);
    while (input.length >= PACKET_HEADER_LENGTH) {
      const end = PACKET_HEADER_LENGTH + decodePacketHeader(input).length;
      if (end > MAX_PACKET) {
        const message = `a packet during a dump is larger than the limit of ${MAX_PACKET} bytes`;
        return yield* new ConnectionError({ reason: "limit", message });
      }
      if (input.length < end) break;
      const payload = input.subarray(PACKET_HEADER_LENGTH, end);
      input = input.subarray(end);
      if (payload[0] === Command.quit) return;
      const ack = yield* decoding(connection, () => decodeAck(payload));
      if (ack !== undefined) onAck(ack);
    }
  }
});

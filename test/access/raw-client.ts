/** A client that sends packets as it is told, for what ordinary clients never send or never show. */

import { createConnection, type Socket } from "node:net";
import * as wire from "@binrelay/protocol/wire";
import { own } from "../harness/cleanup.ts";
import { type Endpoint, HOST, REPL } from "../harness/index.ts";

export interface RawClient {
  readonly socket: Socket;
  /** The next payload, or undefined once the other end has closed. */
  read(): Promise<Buffer | undefined>;
  /** Sends a payload and gives the first packet of the answer. */
  ask(payload: Buffer, sequence?: number): Promise<Buffer | undefined>;
}

export function rawClient({ port }: Endpoint, localAddress?: string): RawClient {
  const socket = createConnection({ host: HOST, port, localAddress }).on("error", () => {});
  own({ release: () => socket.destroy() });
  async function* packets(): AsyncGenerator<Buffer, undefined> {
    let held = Buffer.alloc(0);
    for await (const chunk of socket) {
      held = Buffer.concat([held, chunk]);
      while (held.length >= 4 && held.length >= 4 + held.readUIntLE(0, 3)) {
        const end = 4 + held.readUIntLE(0, 3);
        yield held.subarray(4, end);
        held = held.subarray(end);
      }
    }
  }
  const stream = packets();
  const read = () =>
    stream.next().then(
      ({ value }) => value,
      () => undefined,
    );
  return {
    socket,
    read,
    ask(payload, sequence = 0) {
      socket.write(wire.encodePackets([payload], sequence).bytes);
      return read();
    },
  };
}

const { protocol41, secureConnection, pluginAuth, compress } = wire.Capability;

export function loginRequest(greeting: Buffer | undefined, { user, password } = REPL, compressed = false): Buffer {
  const { nonce } = wire.decodeGreeting(greeting as Buffer);
  return wire.encodeLoginRequest({
    capabilities: protocol41 | secureConnection | pluginAuth | (compressed ? compress : 0),
    user,
    authData: wire.nativePassword.scramble(password, nonce),
    plugin: wire.AuthPlugin.native,
  });
}

export async function rawLogin(endpoint: Endpoint, login = REPL, compressed = false): Promise<RawClient> {
  const client = rawClient(endpoint);
  let reply = await client.ask(loginRequest(await client.read(), login, compressed), 1);
  // MySQL 8 switches to caching_sha2_password, and says that its cache knew the password before it says OK.
  if (reply && wire.isAuthSwitch(reply)) {
    const nonce = wire.decodeAuthSwitch(reply).data.subarray(0, wire.NONCE_LENGTH);
    await client.ask(wire.cachingSha2Password.scramble(login.password, nonce), 3);
    reply = await client.read();
  }
  if (outcome(reply) !== "ok") throw new Error(`The login ended in ${outcome(reply)}`);
  return client;
}

/** `ok`, an error's code, `closed`, or `data` for any other packet. */
export function outcome(reply: Buffer | undefined): string | number {
  if (reply === undefined) return "closed";
  if (wire.isError(reply)) return wire.decodeError(reply).code;
  return wire.isOk(reply) ? "ok" : "data";
}

/** Logins that need a scripted server: MySQL 8's caching_sha2_password, and servers that misbehave. */

import { constants, generateKeyPairSync, privateDecrypt } from "node:crypto";
import * as wire from "@binrelay/protocol/wire";
import { Effect, Redacted } from "effect";
import { expect, test } from "vitest";
import { acceptTls, connect, FROM_CLIENT, makeSelfSigned, SocketConnection } from "./index.ts";
import type { SourceEndpoint } from "./options.ts";
import { listenOnce } from "./testing/scripted-peer.ts";

const PASSWORD = "a pässword longer than the nonce";
const NONCE = Buffer.from("abcdefghij0123456789");
const FULL = wire.encodeAuthData(Buffer.of(4));
const rsa = generateKeyPairSync("rsa", {
  modulusLength: 2048,
  publicKeyEncoding: { type: "spki", format: "pem" },
  privateKeyEncoding: { type: "pkcs8", format: "pem" },
});

function decrypt(cipher: Buffer | undefined) {
  const masked = privateDecrypt({ key: rsa.privateKey, padding: constants.RSA_PKCS1_OAEP_PADDING }, cipher as Buffer);
  return Buffer.from(masked.map((byte, at) => byte ^ (NONCE[at % NONCE.length] as number))).toString();
}

/** The server answers each of the client's packets with the next of `replies`; `heard` starts with the scramble. */
async function logIn(
  replies: Buffer[][],
  { tls = false, transport = "tcp" as "tcp" | "socket" } = {},
  changes: Partial<SourceEndpoint> = {},
) {
  const { address, accepted } = await listenOnce(transport);
  const heard: Buffer[] = [];
  const server = Effect.gen(function* () {
    const connection = new SocketConnection(yield* Effect.promise(() => accepted), "the client", FROM_CLIENT);
    const read = connection.readPacket(1 << 16);
    const capabilities = tls ? 0xffffff : 0xffffff & ~wire.Capability.tls;
    const greeting = { version: "8.4.0", connectionId: 7, capabilities, nonce: NONCE, plugin: "caching_sha2_password" };
    yield* connection.writePackets([wire.encodeGreeting(greeting)]);
    if (tls) {
      const { cert, key } = makeSelfSigned();
      yield* read;
      yield* connection.startTls((socket) => acceptTls(socket, "the client", { cert, key: Redacted.make(key) }));
    }
    for (const reply of replies) {
      const payload = yield* read;
      heard.push(heard.length === 0 ? wire.decodeLoginRequest(payload).authData : payload);
      yield* connection.writePackets(reply);
    }
  });
  const endpoint: SourceEndpoint = {
    address,
    user: "repl",
    password: Redacted.make(PASSWORD),
    tls: { mode: "preferred" },
    compress: false,
    ...changes,
  };
  const client = Effect.match(Effect.scoped(connect(endpoint, 30_000)), {
    onSuccess: () => "in",
    onFailure: ({ message }) => message,
  });
  const [outcome] = await Effect.runPromise(Effect.all([client, Effect.ignore(server)], { concurrency: 2 }));
  return { outcome, heard };
}

test("caching_sha2_password takes the fast path", async () => {
  const { outcome, heard } = await logIn([[wire.encodeAuthData(Buffer.of(3)), wire.encodeOk()]]);
  expect(outcome).toBe("in");
  expect(wire.cachingSha2Password.verify(heard[0] as Buffer, NONCE, wire.cachingSha2Password.digest(PASSWORD))).toBe(
    true,
  );
});

test("without TLS, the full path asks for the server's key and encrypts the password", async () => {
  const { outcome, heard } = await logIn([
    [FULL],
    [wire.encodeAuthData(Buffer.from(rsa.publicKey))],
    [wire.encodeOk()],
  ]);
  expect([outcome, heard[1], decrypt(heard[2])]).toEqual(["in", Buffer.of(2), `${PASSWORD}\0`]);
});

test("a configured key is used without asking", async () => {
  const { outcome, heard } = await logIn([[FULL], [wire.encodeOk()]], {}, { publicKey: rsa.publicKey });
  expect([outcome, decrypt(heard[1])]).toEqual(["in", `${PASSWORD}\0`]);
});

test("inside TLS, the full path sends the password", async () => {
  const { outcome, heard } = await logIn([[FULL], [wire.encodeOk()]], { tls: true });
  expect([outcome, String(heard[1])]).toEqual(["in", `${PASSWORD}\0`]);
});

test("a password is not sent in clear, even on a Unix socket or when the server asks", async () => {
  const onSocket = await logIn([[FULL], [wire.encodeOk()]], { transport: "socket" });
  expect(onSocket).toEqual({ outcome: expect.stringContaining("turn TLS on"), heard: [expect.anything()] });
  const asked = await logIn([
    [wire.encodeAuthSwitch({ plugin: "mysql_clear_password", data: NONCE })],
    [wire.encodeOk()],
  ]);
  expect(asked).toEqual({ outcome: expect.stringContaining("mysql_clear_password"), heard: [expect.anything()] });
});

test("a server that switches methods for ever is given up on", async () => {
  const again = [wire.encodeAuthSwitch({ plugin: "mysql_native_password", data: NONCE })];
  expect((await logIn(Array(100).fill(again))).outcome).toContain("neither accepts nor refuses");
});

test.each([
  ["another protocol", "SSH-2.0-OpenSSH_9.2\r\n", 30_000, "does not greet as a MySQL or MariaDB server"],
  ["silence", "", 100, "did not answer within 0.1 s"],
])("%s on the port is named", async (_, banner, timeoutMs, message) => {
  const { address, accepted } = await listenOnce();
  accepted.then((socket) => socket.write(banner));
  const endpoint: SourceEndpoint = {
    address,
    user: "repl",
    password: Redacted.make(""),
    tls: { mode: "preferred" },
    compress: false,
  };
  expect((await Effect.runPromise(Effect.flip(Effect.scoped(connect(endpoint, timeoutMs))))).message).toContain(
    message,
  );
});

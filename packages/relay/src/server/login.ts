/** The server's side of a login, from the greeting to the verdict. */

import type { TLSSocket } from "node:tls";
import {
  Capability,
  cachingSha2Password,
  certificateProof,
  compressionOf,
  decodeLoginRequest,
  type ErrorReply,
  encodeAuthData,
  encodeAuthSwitch,
  encodeGreeting,
  encodeOk,
  type Greeting,
  isTlsRequest,
  type LoginRequest,
  nativePassword,
  type PasswordHash,
  Sha2Message,
} from "@binrelay/protocol/wire";
import { Data, Effect } from "effect";
import {
  acceptTls,
  type ConnectionError,
  decoding,
  inNetworks,
  MAX_LOGIN_PACKET,
  type SocketConnection,
} from "../net/index.ts";
import { type Access, decoyDigests } from "./access.ts";
import type { Account } from "./options.ts";
import { accessDenied, badHandshake } from "./refusals.ts";

/** No server has longer names, and it bounds what a stranger can put in the log. */
const MAX_USER_LENGTH = 128;

/** `reply` is for the client, and the same whatever was wrong. `message` is for the operator. */
export class LoginRefused extends Data.TaggedError("LoginRefused")<{
  readonly reply: ErrorReply;
  readonly message: string;
}> {}

interface LoginOptions {
  readonly connection: SocketConnection;
  readonly host: string;
  readonly greeting: Greeting;
  readonly access: Access;
  /** Known to no stranger, and the same after a restart. */
  readonly secret: string;
  /** The status flags that an account's session starts with. */
  statusFor(account: Account): number | undefined;
}

export interface Login {
  readonly account: Account;
  readonly request: Required<LoginRequest>;
  readonly secure: TLSSocket | undefined;
  /** Tells the client that it is in. */
  readonly accept: Effect.Effect<void, ConnectionError>;
}

export const checkLogin = Effect.fnUntraced(function* ({
  connection,
  host,
  greeting,
  access,
  secret,
  statusFor,
}: LoginOptions): Effect.fn.Return<Login, LoginRefused | ConnectionError> {
  const { nonce } = greeting;
  const read = connection.readPacket(MAX_LOGIN_PACKET);
  yield* connection.writePackets([encodeGreeting(greeting)]);
  let payload = yield* read;
  let secure: TLSSocket | undefined;
  if (isTlsRequest(payload)) {
    const { tls } = access;
    if (!tls)
      return yield* new LoginRefused({ reply: badHandshake("TLS is off"), message: "it asked for TLS, which is off" });
    secure = yield* connection.startTls((socket) => acceptTls(socket, connection.peer, tls));
    payload = yield* read;
  }
  const request = yield* decoding(connection, () => decodeLoginRequest(payload));

  const known = access.accounts.get(request.user);
  const decoy = decoyDigests(access, request.user, secret);
  const digests = known?.digests ?? decoy;
  const canSwitch = (request.capabilities & Capability.pluginAuth) !== 0;
  const opened = canSwitch ? request.plugin : nativePassword.plugin;
  const using = (plugin: string): PasswordHash | undefined => digests.find(({ method }) => method.plugin === plugin);
  const stored = using(opened) ?? using(greeting.plugin) ?? digests[0];
  const { plugin } = stored.method;
  let answer = request.authData;
  // A client that opens with another method than the greeting's may have left its answer for a second round.
  if (canSwitch && (plugin !== opened || (plugin !== greeting.plugin && answer.length === 0))) {
    yield* connection.writePackets([encodeAuthSwitch({ plugin, data: Buffer.concat([nonce, Buffer.of(0)]) })]);
    answer = yield* read;
  }

  const withPassword = answer.length > 1;
  const refuse = (why: string): LoginRefused => {
    const user = request.user.slice(0, MAX_USER_LENGTH);
    return new LoginRefused({
      reply: accessDenied(user, host, withPassword),
      message: `user ${JSON.stringify(user)}: ${why}`,
    });
  };
  const verified = stored.method.verify(answer, nonce, stored.digest);
  if (!known) return yield* refuse("no such account");
  if (!verified) return yield* refuse("wrong password");
  const unmet = unmetCondition(known.account, host, secure);
  if (unmet) return yield* refuse(unmet);

  const certificate = stored.method === nativePassword ? secure?.getX509Certificate()?.raw : undefined;
  const replies = [
    encodeOk(certificate && certificateProof(stored.digest, nonce, certificate), statusFor(known.account)),
  ];
  // The digest is all that the fast path needs, so the full one, which sends the password, is never asked for.
  if (stored.method === cachingSha2Password && withPassword)
    replies.unshift(encodeAuthData(Buffer.of(Sha2Message.fastSuccess)));
  const accept = Effect.map(connection.writePackets(replies), () => {
    const compression = compressionOf(request.capabilities);
    if (compression) connection.startCompression(compression);
  });
  return { account: known.account, request, secure, accept };
});

function unmetCondition(account: Account, host: string, secure: TLSSocket | undefined): string | undefined {
  if (account.hosts.length > 0 && !inNetworks(host, account.hosts)) return "not among the account's hosts";
  if (account.requireTls && !secure) return "the account requires TLS";
  if (account.requireClientCertificate && !secure?.authorized)
    return "the account requires a client certificate signed by tls.ca";
  return undefined;
}

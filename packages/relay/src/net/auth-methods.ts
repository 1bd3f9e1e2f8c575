/** The client's side of each authentication method. */

import { ProtocolError } from "@binrelay/protocol";
import {
  AuthPlugin,
  type AuthSwitch,
  cachingSha2Password,
  clearPassword,
  ed25519Answer,
  encryptPassword,
  NONCE_LENGTH,
  nativePassword,
  parsecAnswer,
  Sha2Message,
} from "@binrelay/protocol/wire";

export interface Credentials {
  readonly password: string;
  readonly transport: "tls" | "tcp" | "socket";
  /** The server's RSA key, if it is known beforehand. */
  readonly publicKey: string | undefined;
}

/** Yields each packet to send, or undefined to send none, and is resumed with the server's next message. */
export type Exchange = Generator<Buffer | undefined, void, Buffer>;

const NOTHING = Buffer.alloc(0);

/** Throws `ProtocolError` from its steps. */
export function* authenticate({ plugin, data }: AuthSwitch, credentials: Credentials): Exchange {
  const { password, transport } = credentials;
  const nonce = data.subarray(0, NONCE_LENGTH);
  if (plugin === AuthPlugin.ed25519) {
    yield ed25519Answer(password, data);
  } else if (plugin === AuthPlugin.parsec) {
    yield parsecAnswer(password, data, yield NOTHING);
  } else if (plugin === AuthPlugin.native) {
    yield nativePassword.scramble(password, nonce);
  } else if (plugin === AuthPlugin.sha256) {
    yield* sendPassword(credentials, nonce, Sha2Message.sha256KeyRequest);
  } else if (plugin === AuthPlugin.cachingSha2) {
    const verdict = yield cachingSha2Password.scramble(password, nonce);
    if (verdict[0] === Sha2Message.fastSuccess) yield undefined;
    else if (verdict[0] !== Sha2Message.fullRequired) return;
    // On a Unix socket the server takes the next packet as the password, and offers no RSA.
    else if (transport === "socket") throw new ProtocolError(`${plugin} wants the password in clear; turn TLS on`);
    else yield* sendPassword(credentials, nonce, Sha2Message.cachingKeyRequest);
  } else {
    const known = Object.values(AuthPlugin).join(", ");
    throw new ProtocolError(`the account logs in with ${JSON.stringify(plugin)}; give it one of ${known}`);
  }
}

function* sendPassword({ password, transport, publicKey }: Credentials, nonce: Buffer, keyRequest: number): Exchange {
  if (transport === "tls" || password === "") yield clearPassword(password);
  else yield encryptPassword(password, nonce, publicKey ?? (yield Buffer.of(keyRequest)).toString());
}

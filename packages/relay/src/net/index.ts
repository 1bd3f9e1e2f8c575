export { describeFault, formatAddress } from "./address.ts";
export { type Client, connect, MARIADB_10_PREFIX, type Row } from "./client.ts";
export * from "./connection.ts";
export { MAX_LOGIN_PACKET } from "./login.ts";
export { inNetworks, isNetwork, LOCALHOST } from "./networks.ts";
export { type ClientError, decoding, ServerError } from "./replies.ts";
export { makeSelfSigned } from "./self-signed.ts";
export { SocketConnection } from "./socket-connection.ts";
export { acceptTls, secureContextOptions } from "./tls.ts";

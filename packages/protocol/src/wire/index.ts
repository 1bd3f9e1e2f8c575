export * from "./auth.ts";
export * from "./command.ts";
export * from "./frame.ts";
export * from "./handshake.ts";
export * from "./packet.ts";
export * from "./reply.ts";
export * from "./result-set.ts";
export * from "./signatures.ts";

export * from "./framing.ts";
export * from "./parser.ts";
export { decodeAck, encodeAck } from "./semisync.ts";

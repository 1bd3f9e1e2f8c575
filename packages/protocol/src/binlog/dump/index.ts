export * from "./framing.ts";
export * from "./parser.ts";
export { decodeAck, frameAck } from "./semisync.ts";

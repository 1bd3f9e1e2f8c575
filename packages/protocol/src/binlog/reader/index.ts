export { decodeStartEncryption, type EncryptionKey } from "./encryption.ts";
export { type BinlogEvent, type ReadOptions, readEvents } from "./read-events.ts";

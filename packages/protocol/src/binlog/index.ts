export { CHECKSUM_LENGTH, hasValidChecksum, writeChecksum } from "./checksum.ts";
export { DumpFlag, decodeRotate, encodeRotate, fakeRotate, type Rotate, type StreamPoint } from "./control.ts";
export { crc32 } from "./crc32.ts";
export * from "./dump/index.ts";
export * from "./event.ts";
export * from "./file-name.ts";
export * from "./flavour.ts";
export * from "./flavours.ts";
export * from "./format.ts";
export { isStandalone } from "./layout.ts";
export { checkForeignDomains, mariadbStanding, mayBeUnlogged } from "./mariadb/index.ts";
export {
  gtidsBeyond,
  streamOf,
  subtractGtidSet,
  TaggedBody,
  TaggedField,
  UUID_LENGTH,
  writeVarint,
} from "./mysql/index.ts";
export * from "./transactions.ts";
export * from "./verify.ts";

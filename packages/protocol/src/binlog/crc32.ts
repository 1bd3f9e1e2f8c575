/** The quickest CRC-32 that is installed. Node's zlib does not use the processor's instructions for it. */

import { createRequire } from "node:module";
import { crc32 as zlibCrc32 } from "node:zlib";

type Crc32 = (bytes: Buffer) => number;

/** The dependency is optional, and has no binary for some platforms. */
export const loadCrc32 = (load: (name: string) => { readonly crc32: Crc32 }): Crc32 => {
  try {
    return load("@node-rs/crc32").crc32;
  } catch {
    return zlibCrc32;
  }
};

/** zlib gets through this much in less time than the native module takes to load. */
const LOAD_AFTER_BYTES = 1 << 20;

export const makeCrc32 = (load: Parameters<typeof loadCrc32>[0]): Crc32 => {
  let loaded: Crc32 | undefined;
  let bytesSoFar = 0;
  return (bytes) => {
    if (loaded !== undefined) return loaded(bytes);
    bytesSoFar += bytes.length;
    if (bytesSoFar >= LOAD_AFTER_BYTES) loaded = loadCrc32(load);
    return (loaded ?? zlibCrc32)(bytes);
  };
};

export const crc32: Crc32 = makeCrc32((name) => createRequire(import.meta.url)(name));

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

export const crc32: Crc32 = loadCrc32((name) => createRequire(import.meta.url)(name));

/** zstd, a whole frame at a time: Node's own from 22.15, and before that the same library built as WebAssembly. */

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import zlib from "node:zlib";

interface Zstd {
  compress(content: Buffer, level: number): Buffer;
  decompress(frame: Buffer, maxLength: number): Buffer;
}

interface NodeZstd {
  readonly constants: { readonly ZSTD_c_compressionLevel: number };
  zstdCompressSync(content: Buffer, options: { params: Record<number, number> }): Buffer;
  zstdDecompressSync(frame: Buffer, options: { maxOutputLength: number }): Buffer;
}

/** Emscripten's view of the C library. A parameter that is not a length or a level is an address in `HEAPU8`. */
interface WasmZstd {
  readonly HEAPU8: Uint8Array;
  instantiateWasm(imports: object, receive: (instance: object) => void): void;
  init(): void;
  _malloc(length: number): number;
  _free(address: number): void;
  _ZSTD_isError(result: number): number;
  _ZSTD_compressBound(length: number): number;
  _ZSTD_compress(to: number, capacity: number, from: number, length: number, level: number): number;
  _ZSTD_decompress(to: number, capacity: number, from: number, length: number): number;
}

declare const WebAssembly: {
  readonly Module: new (code: Buffer) => object;
  readonly Instance: new (module: object, imports: object) => object;
};

function nodeZstd(node: NodeZstd): Zstd {
  return {
    compress: (content, level) =>
      node.zstdCompressSync(content, { params: { [node.constants.ZSTD_c_compressionLevel]: level } }),
    decompress: (frame, maxLength) => node.zstdDecompressSync(frame, { maxOutputLength: Math.max(maxLength, 1) }),
  };
}

/**
 * The package's own entry point starts asynchronously, and lets a frame's header decide how much to allocate. So this
 * starts the Emscripten module behind it, which is why the package's version is pinned.
 */
function loadWasm(): WasmZstd {
  const require = createRequire(import.meta.url);
  const folder = dirname(require.resolve("@bokuweb/zstd-wasm"));
  const script = join(folder, "zstd.js");
  // A copy of our own: a program that embeds the relay may use the package too, and it can be started only once.
  delete require.cache[script];
  const { Module: wasm } = require(script) as { Module: WasmZstd };
  delete require.cache[script];
  const code = new WebAssembly.Module(readFileSync(join(folder, "zstd.wasm")));
  wasm.instantiateWasm = (imports, receive) => receive(new WebAssembly.Instance(code, imports));
  wasm.init();
  return wasm;
}

function wasmZstd(wasm: WasmZstd): Zstd {
  function call(input: Buffer, capacity: number, work: (to: number, from: number) => number): Buffer {
    const from = wasm._malloc(input.length + capacity + 1);
    if (from === 0) throw new Error(`zstd has no memory for ${input.length + capacity} bytes`);
    try {
      wasm.HEAPU8.set(input, from);
      const to = from + input.length;
      const result = work(to, from);
      if (wasm._ZSTD_isError(result)) throw new Error(`zstd failed with code ${-result}`);
      return Buffer.from(wasm.HEAPU8.subarray(to, to + result));
    } finally {
      wasm._free(from);
    }
  }
  return {
    compress(content, level) {
      const capacity = wasm._ZSTD_compressBound(content.length);
      return call(content, capacity, (to, from) => wasm._ZSTD_compress(to, capacity, from, content.length, level));
    },
    decompress: (frame, maxLength) =>
      call(frame, maxLength, (to, from) => wasm._ZSTD_decompress(to, maxLength, from, frame.length)),
  };
}

let loaded: Zstd | undefined;

function zstd(): Zstd {
  loaded ??= "zstdCompressSync" in zlib ? nodeZstd(zlib as unknown as NodeZstd) : wasmZstd(loadWasm());
  return loaded;
}

export function compressZstd(content: Buffer, level: number): Buffer {
  return zstd().compress(content, level);
}

/** Throws if the frame is damaged or holds more than `maxLength` bytes, whatever its own header declares. */
export function decompressZstd(frame: Buffer, maxLength: number): Buffer {
  return zstd().decompress(frame, maxLength);
}

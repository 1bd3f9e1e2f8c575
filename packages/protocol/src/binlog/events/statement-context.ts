/** The events that come before a statement and give it what it cannot work out again on a replica. */

import type { Format } from "../index.ts";
import { readBody } from "./body.ts";

export interface Intvar {
  readonly variable: "LAST_INSERT_ID" | "INSERT_ID" | "INVALID";
  readonly value: bigint;
}

export const decodeIntvar = (event: Buffer, format: Format): Intvar => {
  const reader = readBody(event, format);
  const variable = (["INVALID", "LAST_INSERT_ID", "INSERT_ID"] as const)[reader.u8()] ?? "INVALID";
  return { variable, value: reader.u64() };
};

export interface Rand {
  readonly seed1: bigint;
  readonly seed2: bigint;
}

export const decodeRand = (event: Buffer, format: Format): Rand => {
  const reader = readBody(event, format);
  return { seed1: reader.u64(), seed2: reader.u64() };
};

export type UserVarValue =
  | { readonly type: "null" }
  | { readonly type: "string"; readonly collation: number; readonly bytes: Buffer }
  | { readonly type: "real"; readonly value: number }
  | { readonly type: "integer"; readonly value: bigint }
  /** `bytes` are packed as in a DECIMAL column. */
  | { readonly type: "decimal"; readonly precision: number; readonly scale: number; readonly bytes: Buffer };

export interface UserVar {
  readonly name: string;
  readonly value: UserVarValue;
}

const ValueType = { real: 1, integer: 2, decimal: 4 } as const;
const UNSIGNED = 0x01;

export const decodeUserVar = (event: Buffer, format: Format): UserVar => {
  const reader = readBody(event, format);
  const name = reader.text(reader.u32());
  if (reader.u8() !== 0) return { name, value: { type: "null" } };
  const type = reader.u8();
  const collation = reader.u32();
  const length = reader.u32();
  switch (type) {
    case ValueType.real:
      return { name, value: { type: "real", value: reader.bytes(8).readDoubleLE() } };
    case ValueType.integer: {
      const bits = reader.u64();
      const unsigned = reader.remaining > 0 && (reader.u8() & UNSIGNED) !== 0;
      return { name, value: { type: "integer", value: unsigned ? bits : BigInt.asIntN(64, bits) } };
    }
    case ValueType.decimal:
      return {
        name,
        value: { type: "decimal", precision: reader.u8(), scale: reader.u8(), bytes: reader.bytes(length - 2) },
      };
    default:
      return { name, value: { type: "string", collation, bytes: reader.bytes(length) } };
  }
};

interface LoadBlock {
  readonly fileId: number;
  readonly data: Buffer;
}

/** Decodes Begin_load_query, Append_block, and Delete_file, which has no data. */
export const decodeLoadBlock = (event: Buffer, format: Format): LoadBlock => {
  const reader = readBody(event, format);
  return { fileId: reader.u32(), data: reader.rest() };
};

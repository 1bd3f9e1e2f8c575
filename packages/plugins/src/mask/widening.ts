/** Keeps a column's hashes when its type changes. The replica holds the old ones, and converts them as they are. */

import { createHash } from "node:crypto";
import {
  AmbiguousInteger,
  type Cell,
  type Column,
  decodeText,
  encodeText,
  makeCell,
  type Value,
} from "../api/index.ts";
import { type Hash, hashFor, hashLength, MAX_HASH_CHARACTERS } from "./hash.ts";
import type { Keyed } from "./keyed.ts";
import type { DeclaredType } from "./sql/index.ts";
import type { HashShape } from "./state.ts";

type History = ReadonlyArray<HashShape>;

export const isString = (type: string | undefined): boolean => type === "char" || type === "varchar" || type === "blob";

const digestOf = (labels: ReadonlyArray<string> | undefined, count: number | undefined): string | undefined =>
  labels &&
  createHash("sha256")
    .update(JSON.stringify(labels.slice(0, count)))
    .digest("hex")
    .slice(0, 16);

const shapeOf = (column: Column): HashShape => {
  const { type, length, scale, oldFormat, charset, labels } = column;
  // BINARY pads its values, so they have other bytes in any other type.
  if (isString(type))
    return { type: type === "char" && charset === "binary" ? "char" : "varchar", length: hashLength(column), charset };
  return { type, length, scale, oldFormat, members: labels?.length, digest: digestOf(labels, undefined) };
};

/** Whether a type holds every hash of the shape, and every value too. What it leaves open is taken to. */
export const holds = (old: HashShape, { type, length, scale = 0, characters }: DeclaredType): boolean => {
  if (type === undefined) return true;
  if (isString(old.type)) return isString(type) && (characters ?? MAX_HASH_CHARACTERS) >= old.length;
  if (type !== old.type) return old.type === "float" && type === "double";
  const oldScale = old.scale ?? 0;
  return (
    scale >= oldScale &&
    (length === undefined || (type === "decimal" ? length - scale >= old.length - oldScale : length >= old.length))
  );
};

/** The history with the column as it is now; undefined if that cannot keep the hashes. */
export const widen = (history: History | undefined, column: Column): History | undefined => {
  const shape = shapeOf(column);
  const last = history?.at(-1);
  if (!history || !last) return [shape];
  if (isString(last.type)) return shape.type === last.type && shape.length >= last.length ? history : undefined;
  if (!holds(last, column)) return undefined;
  if (last.members !== undefined) return digestOf(column.labels, last.members) === last.digest ? history : undefined;
  const isSame = (["type", "length", "scale", "oldFormat"] as const).every((field) => shape[field] === last[field]);
  return isSame ? history : [...history, shape];
};

/** A string is hashed in its first character set, where that can spell it. */
const stringHash = (column: Column, { length, charset }: HashShape, keyed: Keyed): Hash => {
  const hash = hashFor(column, keyed, length);
  if (charset === column.charset || charset === "binary") return hash;
  const plain: Column = { index: 0, type: "blob", nullable: false, length: 2 ** 32 - 1, charset: "binary" };
  const hashBytes = hashFor(plain, keyed, length);
  return (cell: Cell): Value => {
    const { value } = cell;
    const text = Buffer.isBuffer(value) ? decodeText(value, column.charset) : String(value);
    const bytes = text === undefined ? undefined : encodeText(text, charset);
    return bytes ? hashBytes(makeCell(plain, bytes)) : hash(cell);
  };
};

const memberHash = (column: Column, { length, members }: HashShape, keyed: Keyed): Hash => {
  const old = { ...column, labels: column.labels?.slice(0, members) };
  const hash = hashFor(old, keyed);
  const bytes: Column = { index: 0, type: "blob", nullable: false, length: 8 };
  return (cell: Cell): Value => hash(makeCell(bytes, (cell.bytes as Buffer).subarray(0, length)));
};

/** The value in a narrower column; undefined if that cannot hold it exactly. */
const narrow = (column: Column, value: Value): Cell | undefined => {
  if (column.type === "float" && Math.fround(Number(value)) !== value) return undefined;
  try {
    return makeCell(column, typeof value === "string" ? value.replace(/(\.\d*?)0+$/, "$1").replace(/\.$/, "") : value);
  } catch {
    return undefined;
  }
};

/**
 * An integer's sign may not be logged, so a width is taken to cover both its signed and its unsigned range. The hash
 * leaves all but the bits below the sign alone, and so agrees with the old one for either.
 */
const integerHash = (column: Column, history: History, { shuffle }: Keyed): Hash => {
  const halves = history.map(({ length }) => 1n << BigInt(8 * length - 1));
  const stageOf = (whole: bigint): number => halves.findIndex((half) => whole >= -half && whole < 2n * half);
  return ({ value }: Cell): Value => {
    const given = value instanceof AmbiguousInteger ? value.signed : BigInt(String(value));
    let whole = BigInt.asIntN(8 * column.length, given);
    const stage = stageOf(whole);
    const half = halves[stage] as bigint;
    do whole += shuffle(whole & (half - 1n), half) - (whole & (half - 1n));
    while (stageOf(whole) !== stage);
    return column.unsigned ? BigInt.asUintN(8 * column.length, whole) : whole;
  };
};

/** A value that an earlier type could hold keeps that type's hash. Shuffled numbers stay distinct from those. */
export const widenedHash = (column: Column, history: History, keyed: Keyed): Hash => {
  const first = history[0] as HashShape;
  if (isString(column.type)) return stringHash(column, first, keyed);
  if (column.labels && first.members !== column.labels.length) return memberHash(column, first, keyed);
  if (history.length === 1) return hashFor(column, keyed);
  if (column.type === "integer") return integerHash(column, history, keyed);
  const stages = history.map(({ type, length, scale, oldFormat }) => {
    const old = { ...column, type: type as Column["type"], length, scale, oldFormat };
    return { old, hash: hashFor(old, keyed) };
  });
  const isShuffled = column.type === "decimal" || column.type === "bit";
  return (cell: Cell): Value => {
    for (const [index, { old, hash }] of stages.entries()) {
      const held = index === stages.length - 1 ? cell : narrow(old, cell.value);
      if (!held) continue;
      const narrower = isShuffled ? stages[index - 1]?.old : undefined;
      let hashed = hash(held);
      while (narrower && narrow(narrower, hashed)) hashed = hash(makeCell(old, hashed));
      return hashed;
    }
    throw new Error("a hash needs at least one shape");
  };
};

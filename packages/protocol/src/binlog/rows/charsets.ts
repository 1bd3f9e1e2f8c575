/** Text in the servers' character sets. Conversion is exact or refused: nothing becomes a replacement character. */

import { isAscii, isUtf8 } from "node:buffer";
import iconv from "iconv-lite";

interface Codec {
  decode(bytes: Buffer): string;
  encode(text: string): Buffer;
}

const library = (encoding: iconv.Encoding): Codec => ({
  decode: (bytes: Buffer): string => iconv.decode(bytes, encoding, { stripBOM: false }),
  encode: (text: string): Buffer => iconv.encode(text, encoding, { addBOM: false }),
});

const CODECS: Readonly<Record<string, Codec>> = {
  ascii: library("ascii"),
  latin1: library("cp1252"),
};

/** The text that `bytes` spell; undefined for `binary`, an unknown set, and bytes that the text would not give back. */
export const decodeText = (bytes: Buffer, charset: string | undefined): string | undefined => {
  if (charset === "utf8mb4" || charset === "utf8mb3") return isUtf8(bytes) ? bytes.toString() : undefined;
  if (charset === "latin1" && isAscii(bytes)) return bytes.toString("latin1");
  const codec = CODECS[charset ?? ""];
  const text = codec?.decode(bytes);
  return text !== undefined && codec?.encode(text).equals(bytes) ? text : undefined;
};

/** The bytes of `text`; undefined if the set is unknown or lacks one of its characters. */
export const encodeText = (text: string, charset: string | undefined): Buffer | undefined => {
  if (charset === "utf8mb4" || charset === "utf8mb3") return Buffer.from(text);
  const codec = CODECS[charset ?? ""];
  const bytes = codec?.encode(text);
  return bytes !== undefined && codec?.decode(bytes) === text ? bytes : undefined;
};

const WIDEST_CHARACTER: Readonly<Record<number, readonly string[]>> = {
  2: ["big5", "cp932", "euckr", "gb2312", "gbk", "sjis", "ucs2"],
  3: ["eucjpms", "ujis", "utf8mb3"],
  4: ["gb18030", "utf16", "utf16le", "utf32", "utf8mb4"],
};

/** A CHAR or VARCHAR of n characters is logged as having n times this many bytes. */
export const maxCharacterBytes = (charset: string): number =>
  [4, 3, 2].find((bytes) => WIDEST_CHARACTER[bytes]?.includes(charset)) ?? 1;

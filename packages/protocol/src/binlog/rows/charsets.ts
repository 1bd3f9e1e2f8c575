/** Text in the servers' character sets. Conversion is exact or refused: nothing becomes a replacement character. */

import { constants, isAscii, isUtf8 } from "node:buffer";
import { type Codec, LEGACY_CHARSETS, UNMAPPED } from "./legacy-charsets.ts";

const codecs = new Map<string, Codec>();

const codecOf = (charset: string): Codec | undefined => {
  const make = !codecs.has(charset) && Object.hasOwn(LEGACY_CHARSETS, charset) && LEGACY_CHARSETS[charset];
  if (make) codecs.set(charset, make());
  return codecs.get(charset);
};

/** Whether `text` is what a set really says, and not a codec's mark for bytes that say nothing. */
const isMapped = (text: string, charset: string): boolean =>
  /^(utf|ucs|gb18030)/.test(charset) || !text.includes(UNMAPPED);

const SHORT_TEXT = 48;

const SURROGATE = /[\ud800-\udfff]/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** The servers store surrogates in ucs2 and utf32, where they are no characters, alone or in pairs. */
const canSpell = (text: string, charset: string): boolean =>
  !(charset === "utf8mb3" || charset === "ucs2" ? SURROGATE : LONE_SURROGATE).test(text) && isMapped(text, charset);

/** The text that `bytes` spell; undefined for `binary`, an unknown set, and bytes that the text would not give back. */
export const decodeText = (bytes: Buffer, charset: string | undefined): string | undefined => {
  if (charset === undefined || bytes.length > constants.MAX_STRING_LENGTH) return undefined;
  if (charset === "utf8mb4" || charset === "utf8mb3") {
    const text = isUtf8(bytes) ? bytes.toString() : undefined;
    return charset === "utf8mb3" && text !== undefined && SURROGATE.test(text) ? undefined : text;
  }
  if (charset === "latin1" && isAscii(bytes)) return bytes.toString("latin1");
  const codec = codecOf(charset);
  const text = codec?.decode(bytes);
  return text !== undefined && canSpell(text, charset) && codec?.encode(text).equals(bytes) ? text : undefined;
};

/** For the few characters of a hash or a code, a loop is several times quicker than a check and a call to Node. */
const shortAscii = (text: string): Buffer | undefined => {
  if (text.length > SHORT_TEXT) return undefined;
  const bytes = Buffer.allocUnsafe(text.length);
  let allBits = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    bytes[at] = code;
    allBits |= code;
  }
  return allBits < 0x80 ? bytes : undefined;
};

/** The bytes of `text`; undefined if the set is unknown or lacks one of its characters. */
export const encodeText = (text: string, charset: string | undefined): Buffer | undefined => {
  const ascii = charset === "utf8mb4" || charset === "utf8mb3" || charset === "latin1" ? shortAscii(text) : undefined;
  if (ascii !== undefined) return ascii;
  if (charset === undefined || !canSpell(text, charset)) return undefined;
  if (charset === "utf8mb4" || charset === "utf8mb3") return Buffer.from(text);
  const codec = codecOf(charset);
  const bytes = codec?.encode(text);
  return bytes !== undefined && codec?.decode(bytes) === text ? bytes : undefined;
};

const WIDEST_CHARACTER: ReadonlyMap<string, number> = new Map([
  ...["big5", "cp932", "euckr", "gb2312", "gbk", "sjis", "ucs2"].map((name) => [name, 2] as const),
  ...["eucjpms", "ujis", "utf8mb3"].map((name) => [name, 3] as const),
  ...["gb18030", "utf16", "utf16le", "utf32", "utf8mb4"].map((name) => [name, 4] as const),
]);

/** A CHAR or VARCHAR of n characters is logged as having n times this many bytes. */
export const maxCharacterBytes = (charset: string): number => WIDEST_CHARACTER.get(charset) ?? 1;

/** The character sets other than UTF-8: the library's nearest encoding for each, and where the servers differ from it. */

import { createRequire } from "node:module";
import type Iconv from "iconv-lite";
import { once } from "../../once.ts";

export interface Codec {
  decode(bytes: Buffer): string;
  encode(text: string): Buffer;
}

/** What a codec decodes bytes to when they have no character of their own. */
export const UNMAPPED = "\ufffd";

/** Loaded at first use, as most sources have none of these sets. */
const iconv = once((): typeof Iconv => createRequire(import.meta.url)("iconv-lite"));

const library = (encoding: Iconv.Encoding): Codec => ({
  decode: (bytes: Buffer): string => iconv().decode(bytes, encoding, { stripBOM: false }),
  encode: (text: string): Buffer => iconv().encode(text, encoding, { addBOM: false }),
});

/** `differences` are runs of characters by the byte of their first; `unmapped` lists bytes in hexadecimal. */
const singleByte = (
  encoding: Iconv.Encoding,
  differences: Record<number, string> = {},
  unmapped: string = "",
): Codec => {
  const characters = [...iconv().decode(Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)), encoding)];
  for (const [first, run] of Object.entries(differences)) characters.splice(Number(first), run.length, ...run);
  for (const byte of Buffer.from(unmapped, "hex")) characters[byte] = UNMAPPED;
  const units = Uint16Array.from(characters, (character) => character.charCodeAt(0));
  const bytesOf = new Map([...units].map((unit) => [unit, units.indexOf(unit)]));
  return {
    decode: (bytes: Buffer): string => {
      const text = Buffer.allocUnsafe(2 * bytes.length);
      for (let at = 0; at < bytes.length; at++) text.writeUInt16LE(units[bytes[at] as number] as number, 2 * at);
      return text.toString("utf16le");
    },
    encode: (text: string): Buffer => {
      const bytes = Buffer.allocUnsafe(text.length);
      for (let at = 0; at < text.length; at++) bytes[at] = bytesOf.get(text.charCodeAt(at)) ?? 0;
      return bytes;
    },
  };
};

const substitute = (from: string, to: string): ((text: string) => string) => {
  const pattern = new RegExp(`[${from}]`, "g");
  return (text: string): string => text.replace(pattern, (character) => to.charAt(from.indexOf(character)));
};

/** Where the library reads a character of `theirs`, the servers read the one at the same place in `ours`. */
const multiByte = (encoding: Iconv.Encoding, theirs: string, ours: string): Codec => {
  const [codec, inward, outward] = [library(encoding), substitute(theirs, ours), substitute(ours, theirs)];
  return {
    decode: (bytes: Buffer): string => inward(codec.decode(bytes)),
    encode: (text: string): Buffer => codec.encode(outward(text)),
  };
};

/** The servers keep EUC-JP's rows from 0xf5 on for users' own characters, and have a second tilde. */
const withoutUserRows = (codec: Codec): Codec => ({
  encode: codec.encode,
  decode: (bytes: Buffer): string => {
    for (let at = 0; at < bytes.length; at++) {
      const lead = bytes[at] as number;
      if (lead >= 0xf5 || (lead === 0x8f && bytes[at + 1] === 0xa2 && bytes[at + 2] === 0xb7)) return UNMAPPED;
      if (lead >= 0x80) at += lead === 0x8f ? 2 : 1;
    }
    return codec.decode(bytes);
  },
});

const WINDOWS_JIS = "\uff3c\uff5e\u2225\uff0d\uffe0\uffe1\uffe2";
const STANDARD_JIS = `${UNMAPPED}\u301c\u2016\u2212\u00a2\u00a3\u00ac`;

/** Each is built when first needed: the larger tables take milliseconds. */
export const LEGACY_CHARSETS: Readonly<Record<string, () => Codec>> = {
  armscii8: () => singleByte("armscii8", { 161: "\u2741\u00a7", 173: "\u055f", 254: "\u2019'" }),
  ascii: () => singleByte("ascii"),
  big5: () =>
    multiByte(
      "cp950",
      "\u2027\ufe51\u00af\uff5e\u2295\u2299\u2215\ufe68\uffe5\uffe0\uffe1\uff0f\uff3c",
      `\u2022\uff64\u203e\u223c\u2641\u2609\uff0f\uff3c\u00a5\u00a2\u00a3${UNMAPPED}${UNMAPPED}`,
    ),
  cp1250: () => singleByte("cp1250"),
  cp1251: () => singleByte("cp1251"),
  cp1256: () => singleByte("cp1256", {}, "8a8f989a9faac0ff"),
  cp1257: () => singleByte("cp1257"),
  cp850: () => singleByte("cp850"),
  cp852: () => singleByte("cp852"),
  cp866: () => singleByte("cp866", { 252: "ⁿ²" }),
  cp932: () => library("cp932"),
  dec8: () =>
    singleByte("latin1", { 168: "¤", 215: "Œ", 221: "Ÿ", 247: "œ", 253: "ÿ" }, "a4a6acadaeafb4b8bed0def0feff"),
  eucjpms: () => withoutUserRows(multiByte("eucjp", "\u00a6", "\uffe4")),
  euckr: () => library("cp949"),
  gb18030: () => library("gb18030"),
  gb2312: () => multiByte("cp936", "\u00b7\u2014", "\u30fb\u2015"),
  gbk: () => library("cp936"),
  geostd8: () =>
    singleByte(
      "georgianps",
      { 128: "€", 253: "№" },
      "8183888a8c8d8e8f9098999a9c9d9e9fe6e7e8e9eaebecedeeeff0f1f2f3f4f5f6f7f8f9fafbfcfeff",
    ),
  greek: () => singleByte("iso88597", { 161: "\u02bd\u02bc" }, "a4a5aa"),
  hebrew: () => singleByte("iso88598", { 175: "\u203e" }),
  hp8: () => singleByte("hproman8"),
  keybcs2: () => singleByte("cp437", { 128: "ČüéďäĎŤčěĚĹÍľĺÄÁÉžŽôöÓůÚýÖÜŠĽÝŘťáíóúňŇŮÔšřŕŔ" }),
  koi8r: () => singleByte("koi8r"),
  koi8u: () => singleByte("koi8u", { 149: "\u2022" }),
  latin1: () => singleByte("cp1252", { 129: "\x81", 141: "\x8d", 143: "\x8f\x90", 157: "\x9d" }),
  latin2: () => singleByte("iso88592"),
  latin5: () => singleByte("iso88599"),
  latin7: () => singleByte("iso885913"),
  macce: () => singleByte("maccenteuro"),
  macroman: () => singleByte("macintosh", { 189: "\u03a9", 219: "€", 240: "\uf8ff" }),
  sjis: () => multiByte("shiftjis", WINDOWS_JIS, STANDARD_JIS),
  swe7: () => singleByte("ascii", { 64: "É", 91: "ÄÖÅÜ", 96: "é", 123: "äöåü" }, "7f"),
  tis620: () => singleByte("iso885911", {}, "a0"),
  ucs2: () => library("utf16be"),
  ujis: () => withoutUserRows(multiByte("eucjp", WINDOWS_JIS, STANDARD_JIS)),
  utf16: () => library("utf16be"),
  utf16le: () => library("utf16le"),
  utf32: () => library("utf32be"),
};

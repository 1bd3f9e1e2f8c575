/** DECIMAL: big-endian groups of nine digits on each side of the point, inverted when negative, the sign bit flipped. */

import { ByteReader, ProtocolError } from "../../bytes.ts";

const GROUP_DIGITS = 9;
const SIGN = 0x80;

export const groupWidth = (digits: number): number => Math.min(4, Math.ceil(digits / 2));
const sideWidth = (digits: number): number => 4 * Math.floor(digits / GROUP_DIGITS) + groupWidth(digits % GROUP_DIGITS);

export const decimalWidth = (precision: number, scale: number): number =>
  sideWidth(precision - scale) + sideWidth(scale);

/** The digits in each group. The short groups are the outermost. */
export const groupsOf = (precision: number, scale: number): number[] => {
  const whole = precision - scale;
  const full = Math.floor(whole / GROUP_DIGITS) + Math.floor(scale / GROUP_DIGITS);
  return [whole % GROUP_DIGITS, ...new Array<number>(full).fill(GROUP_DIGITS), scale % GROUP_DIGITS].filter(Boolean);
};

/** Goes from the stored form to plain groups, and back. */
const toggled = (bytes: Buffer, negative: boolean): Buffer =>
  Buffer.from(bytes.map((byte, at) => byte ^ (negative ? 0xff : 0) ^ (at === 0 ? SIGN : 0)));

export const decodeDecimal = (bytes: Buffer, precision: number, scale: number): string => {
  const negative = ((bytes[0] ?? 0) & SIGN) === 0;
  const reader = new ByteReader(toggled(bytes, negative));
  let digits = "";
  for (const count of groupsOf(precision, scale)) {
    const width = groupWidth(count);
    digits += String(reader.bytes(width).readUIntBE(0, width)).padStart(count, "0");
  }
  if (digits.length !== precision) throw new ProtocolError("a decimal has more digits than its type allows");
  const whole = digits.slice(0, precision - scale).replace(/^0+/, "") || "0";
  return `${negative ? "-" : ""}${whole}${scale > 0 ? "." : ""}${digits.slice(precision - scale)}`;
};

/** Undefined unless `text` is a plain decimal that fits without rounding. */
export const encodeDecimal = (text: string, precision: number, scale: number): Buffer | undefined => {
  const match = /^(-?)(\d{1,99})(?:\.(\d{1,99}))?$/.exec(text);
  if (!match) return undefined;
  const whole = (match[2] ?? "").replace(/^0+/, "").padStart(precision - scale, "0");
  const digits = whole + (match[3] ?? "").replace(/0+$/, "").padEnd(scale, "0");
  if (digits.length !== precision) return undefined;
  const bytes = Buffer.alloc(decimalWidth(precision, scale));
  let [at, used] = [0, 0];
  for (const count of groupsOf(precision, scale)) {
    at = bytes.writeUIntBE(Number(digits.slice(used, used + count)), at, groupWidth(count));
    used += count;
  }
  return toggled(bytes, match[1] === "-");
};

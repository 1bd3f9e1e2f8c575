import fc from "fast-check";
import { expect, test } from "vitest";
import { ByteWriter } from "../../bytes.ts";
import { makeCell, writeCell } from "./cell.ts";
import { valueWriter } from "./selected-values.ts";

const pad = (value, digits = 2) => String(value).padStart(digits, "0");
const scales = fc.integer({ min: 0, max: 6 });
const fraction = (scale, micro) => (scale ? `.${pad(micro, 6).slice(0, scale)}` : "");

const integers = fc.tuple(fc.constantFrom(1, 2, 3, 4, 8), fc.boolean()).chain(([length, unsigned]) => {
  const half = 1n << BigInt(8 * length - 1);
  const values = unsigned ? fc.bigInt(0n, 2n * half - 1n) : fc.bigInt(-half, half - 1n);
  return fc
    .tuple(values, fc.nat(60))
    .map(([value, shift]) => [{ type: "integer", length, unsigned }, String(value >> BigInt(shift % 3 ? 0 : shift))]);
});

const decimals = fc
  .integer({ min: 1, max: 65 })
  .chain((length) =>
    fc.tuple(
      fc.constant(length),
      fc.nat(Math.min(length, 30)),
      fc.bigInt(0n, 10n ** BigInt(length) - 1n),
      fc.nat(length),
      fc.boolean(),
    ),
  )
  .map(([length, scale, all, dropped, negative]) => {
    const units = all / 10n ** BigInt(dropped);
    const text = pad(units, scale + 1);
    const sign = negative && units > 0n ? "-" : "";
    return [
      { type: "decimal", length, scale },
      scale ? `${sign}${text.slice(0, -scale)}.${text.slice(-scale)}` : sign + text,
    ];
  });

const days = fc.tuple(fc.nat(9999), fc.nat(12), fc.nat(31)).map(([y, m, d]) => `${pad(y, 4)}-${pad(m)}-${pad(d)}`);
const dates = days.map((text) => [{ type: "date", length: 0 }, text]);
const datetimes = fc
  .tuple(days, fc.nat(23), fc.nat(59), fc.nat(59), scales, fc.nat(999_999))
  .map(([day, h, m, s, scale, micro]) => [
    { type: "datetime", length: 0, scale },
    `${day} ${pad(h)}:${pad(m)}:${pad(s)}${fraction(scale, micro)}`,
  ]);
const timestamps = fc
  .tuple(fc.integer({ min: 0, max: 2 ** 32 - 1 }), scales, fc.nat(999_999))
  .map(([seconds, scale, micro]) => {
    const text = seconds
      ? new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ")
      : "0000-00-00 00:00:00";
    return [{ type: "timestamp", length: 0, scale }, text + fraction(scale, seconds && micro)];
  });
const strings = fc
  .tuple(fc.constantFrom(255, 256, 65_535, 2 ** 24 - 1, 2 ** 32 - 1), fc.string({ maxLength: 200, size: "max" }))
  .map(([length, text]) => [{ type: "blob", length, charset: "latin1" }, text]);

test.each(Object.entries({ integers, decimals, dates, datetimes, timestamps, strings }))(
  "%s are converted from their text to the bytes that the cell codec gives",
  (_, samples) =>
    fc.assert(
      fc.property(samples, ([shape, text]) => {
        const column = { index: 0, nullable: false, ...shape };
        const [direct, expected] = [new ByteWriter(1), new ByteWriter()];
        valueWriter(column)(Buffer.from(`77${text}77`), 2, 2 + text.length, direct);
        writeCell(expected, makeCell(column, text));
        expect(direct.finish().toString("hex")).toBe(expected.finish().toString("hex"));
      }),
      { seed: 3, numRuns: 1000 },
    ),
);

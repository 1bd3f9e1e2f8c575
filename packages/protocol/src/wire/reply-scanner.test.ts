import fc from "fast-check";
import { expect, test } from "vitest";
import { ProtocolError } from "../bytes.ts";
import {
  Command,
  encodeEof,
  encodeError,
  encodeOk,
  encodePackets,
  encodeResultSet,
  MAX_PAYLOAD,
  ReplyScanner,
  ServerStatus,
} from "./index.ts";

const { moreResults, cursorExists, inTransaction } = ServerStatus;
const error = encodeError({ code: 1317, message: "interrupted" });
const result = (rows, status = 0) => encodeResultSet({ columns: [{ name: "a", type: "text" }], rows }, status);
const [count, column] = result([]);
const prepared = (columns, parameters) => Buffer.of(0, 1, 0, 0, 0, columns, 0, parameters, 0, 0, 0, 0);
const hugeOk = Buffer.concat([
  Buffer.of(0, 0xfe),
  Buffer.alloc(8, 0xff),
  Buffer.of(0xfe),
  Buffer.alloc(8, 0xff),
  Buffer.of(1, 0, 0, 0),
]);

/** Feeds the reply in pieces, with other bytes after it, and expects it to end at its last byte. */
function scanned(command, payloads, sizes) {
  const reply = encodePackets(payloads, 1).bytes;
  const stream = Buffer.concat([reply, encodePackets([error], 0).bytes]);
  const scanner = new ReplyScanner(command);
  let taken = 0;
  for (let at = 0, step = 0; at < stream.length && !scanner.done; at += sizes[step++ % sizes.length]) {
    taken += scanner.scan(stream.subarray(at, at + sizes[step % sizes.length]));
  }
  expect([scanner.done, taken, scanner.failed]).toEqual([true, reply.length, payloads.at(-1) === error]);
  return scanner;
}

test.each([
  ["OK with the largest counts", Command.query, [hugeOk], inTransaction],
  ["an error", Command.query, [error], undefined],
  [
    "rows that begin as OK does",
    Command.query,
    result([[""], [null], ["x".repeat(300)]], inTransaction),
    inTransaction,
  ],
  ["an error among rows", Command.query, [...result([["a"]]).slice(0, -1), error], 0],
  [
    "several results",
    Command.query,
    [encodeOk(undefined, moreResults), ...result([["a"]], moreResults), encodeOk()],
    2,
  ],
  [
    "a prepared statement",
    Command.prepareStatement,
    [prepared(1, 2), column, column, encodeEof(), column, encodeEof()],
    2,
  ],
  ["one without lists", Command.prepareStatement, [prepared(0, 0)], undefined],
  ["a cursor", Command.executeStatement, [count, column, encodeEof(cursorExists)], cursorExists],
  ["fetched rows", Command.fetchRows, [Buffer.of(0, 0, 1), encodeEof(cursorExists)], cursorExists],
  ["a list of fields", Command.fieldList, [column, column, encodeEof()], 2],
  ["an option", Command.setOption, [encodeEof()], 2],
])("finds the end of %s wherever the stream is cut", (_, command, payloads, status) => {
  const sizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
  fc.assert(
    fc.property(sizes, (cuts) => void expect(scanned(command, payloads, cuts).status).toBe(status)),
    { seed: 3306, numRuns: 50 },
  );
});

test("takes no part of a long row for the end", () => {
  for (const tail of [Buffer.alloc(0), encodeEof(), error]) {
    const row = Buffer.concat([Buffer.alloc(MAX_PAYLOAD, 0xfe), tail]);
    scanned(Command.query, [count, column, encodeEof(), row, Buffer.of(0), encodeEof()], [65_536]);
  }
});

test("refuses a request for a local file", () => {
  expect(() => new ReplyScanner(Command.query).accept(Buffer.from("\xfbdata.csv", "latin1"))).toThrow(ProtocolError);
});

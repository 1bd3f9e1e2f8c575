import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ProtocolError } from "../bytes.ts";
import { decodeFormat, decodeRotate, flavourOf } from "./index.ts";

const [mariadb, mysql] = [flavourOf("mariadb"), flavourOf("mysql")];
const UUID = "3e11fa47-71ca-11e1-9e33-c80aa9429562";
const seeded = { seed: 7, numRuns: 300 };

describe("a MySQL GTID set", () => {
  const gtid = fc.record({
    stream: fc.constantFrom(UUID, `${UUID}:tag`, UUID.replace("3", "f")),
    serverId: fc.constant(1),
    sequence: fc.bigInt({ min: 1n, max: 12n }),
  });
  const setOf = (gtids) => {
    const set = mysql.parseGtids("");
    for (const each of gtids) set.add(each);
    return set;
  };

  test("behaves as the set of its GTIDs, and survives both encodings", () =>
    fc.assert(
      fc.property(fc.array(gtid, { maxLength: 40 }), fc.array(gtid, { maxLength: 3 }), (ours, theirs) => {
        const has = (each) => ours.some((own) => mysql.formatGtid(own) === mysql.formatGtid(each));
        const [a, b] = [setOf(ours), setOf(theirs)];
        expect(theirs.map((each) => a.contains(each))).toEqual(theirs.map(has));
        expect(a.containsAll(b)).toBe(theirs.every(has));
        expect(mysql.cursor(a, {}).concerns(b)).toBe(theirs.some(has));
        expect(String(a.extendedBy(b))).toBe(String(setOf([...theirs, ...ours])));
        expect(String(mysql.parseGtids(String(a)))).toBe(String(a));
        expect(String(mysql.decodeGtidList(mysql.encodeGtidList(a)))).toBe(String(a));
      }),
      seeded,
    ));

  test("merges neighbours, keeps holes, and counts past 2^53", () => {
    const set = mysql.parseGtids(`${UUID.toUpperCase()}:5:1-3:4:9007199254740993:Tag:2, ${UUID}:7`);
    expect(String(set)).toBe(`${UUID}:1-5:7:9007199254740993:tag:2`);
  });
});

describe("a MariaDB position", () => {
  const gtidOf = (text) => {
    const [stream, serverId, sequence] = text.split("-");
    return { stream, serverId: Number(serverId), sequence: BigInt(sequence) };
  };
  const sent = (log, position, { end = log.join(), ...options } = {}) => {
    const [start, last] = [mariadb.parseGtids(""), mariadb.parseGtids(end)];
    const cursor = mariadb.cursor(mariadb.parseGtids(position), { start, end: last, ...options });
    return log.filter((text) => !cursor.finished && !cursor.skips(gtidOf(text)));
  };

  test("means a place in the log, though sequence numbers be out of order", () => {
    expect(sent(["0-1-1", "0-2-9", "0-1-2", "0-2-10", "0-1-3"], "0-1-2")).toEqual(["0-2-10", "0-1-3"]);
  });

  test("is kept for each domain, and a domain it lacks is sent from the start", () => {
    expect(sent(["0-1-1", "1-1-1", "2-1-1", "1-1-2", "0-1-2"], "0-1-1,1-1-2")).toEqual(["2-1-1", "0-1-2"]);
  });

  test("ahead of the log waits, and fails once another server has taken its number", () => {
    expect(mariadb.divergence(mariadb.parseGtids("0-1-5"), mariadb.parseGtids("0-1-3"))).toBeUndefined();
    expect(sent(["0-1-4", "0-1-5", "0-1-6"], "0-1-5", { end: "0-1-3" })).toEqual(["0-1-6"]);
    expect(() => sent(["0-2-4", "0-2-5"], "0-1-5", { end: "0-1-3" })).toThrow(/0-1-5.*0-2-5/);
    expect(mariadb.divergence(mariadb.parseGtids("0-1-5"), mariadb.parseGtids("0-1-3,0-2-5"))).toMatch(/0-1-5/);
  });

  test("in a hole is refused only in strict mode", () => {
    expect(sent(["0-1-1", "0-1-3"], "0-1-2")).toEqual(["0-1-3"]);
    expect(() => sent(["0-1-1", "0-1-3"], "0-1-2", { strict: true })).toThrow(ProtocolError);
  });

  test.each([
    [false, ["0-1-1", "0-1-2"]],
    [true, ["0-1-1"]],
  ])("stops at UNTIL, before it: %s", (before, expected) => {
    const until = { position: mariadb.parseGtids("0-1-2"), before };
    expect(sent(["0-1-1", "1-1-1", "0-1-2", "0-1-3"], "", { until })).toEqual(expected);
  });

  test("keeps 64-bit sequence numbers and orders domains by number", () => {
    const state = mariadb.parseGtids("10-1-18446744073709551615,9-4294967295-1");
    expect(mariadb.decodeGtidList(mariadb.encodeGtidList(state)).position()).toBe(
      "9-4294967295-1,10-1-18446744073709551615",
    );
    expect(() => mariadb.parseGtids("0-1-18446744073709551616")).toThrow(ProtocolError);
  });
});

test("cut or mutated input gives a value or a ProtocolError", () => {
  const samples = [
    [mysql.decodeGtidList, mysql.encodeGtidList(mysql.parseGtids(`${UUID}:1-5:7:tag:2`))],
    [mysql.decodeGtidList, mysql.encodeGtidList(mysql.parseGtids(`${UUID}:1-5:7`))],
    [mariadb.decodeGtidList, mariadb.encodeGtidList(mariadb.parseGtids("0-1-5,1-2-9"))],
    [(bytes) => mysql.parseGtids(String(bytes)), Buffer.from(`${UUID}:1-5:tag:7`)],
    [(bytes) => mariadb.parseGtids(String(bytes)), Buffer.from("0-1-5,1-2-9")],
    [decodeRotate, Buffer.from("0400000000000000622e31", "hex")],
    [
      decodeFormat,
      Buffer.concat([Buffer.of(0, 0, 0, 0, 15), Buffer.alloc(14), Buffer.of(4), Buffer.alloc(55), Buffer.of(19)], 120),
    ],
  ];
  const outcomes = new Set();
  fc.assert(
    fc.property(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
      fc.nat(200),
      ([decode, sample], edits, length) => {
        const bytes = Buffer.from(sample);
        for (const [at, value] of edits) bytes[at % bytes.length] = value;
        try {
          outcomes.add(typeof decode(bytes.subarray(0, length)));
        } catch (error) {
          outcomes.add(error.name);
        }
      },
    ),
    { ...seeded, numRuns: 5000 },
  );
  expect([...outcomes].sort()).toEqual(["ProtocolError", "object"]);
});

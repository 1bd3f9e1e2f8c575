/** A stream beside Debezium, reading one server. Each difference that is allowed here is listed in docs/streams.md. */

import { beforeAll, expect, test } from "vitest";
import { type ChangeEvent, describeEach, startDebezium, startRelay, startServer, tempDir } from "../harness/index.ts";
import { createEveryType, EVERY_OPERATION, insertEveryType, tableOf } from "./every-type.ts";
import { delivered, FULL, linesIn, toFiles } from "./support.ts";

/** Long integers become text, so that all their digits are compared. */
const parse = (line: string): ChangeEvent => JSON.parse(line.replace(/(?<=":)-?\d{16,}(?=[,}])/g, '"$&"'));

const without = (object: object, ...names: string[]) =>
  Object.fromEntries(
    Object.entries(object).map(([name, value]) => [name, names.includes(name) ? typeof value : value]),
  );

/** Without the times at which it was made. The order of the fields counts too. */
const comparable = ({ topic, key, value }: ChangeEvent): string => {
  const times = ["ts_ms", "ts_us", "ts_ns"];
  const source = value?.op === "r" ? without(value.source as object, ...times) : value?.source;
  return JSON.stringify({ topic, key, value: value && { ...without(value, ...times), source } });
};

const MODES = {
  defaults: { ours: {}, theirs: {} },
  strings: {
    ours: { decimals: "string", unsignedBigint: "precise", tombstones: false, truncates: false },
    theirs: {
      "decimal.handling.mode": "string",
      "bigint.unsigned.handling.mode": "precise",
      "tombstones.on.delete": false,
      "skipped.operations": "t",
    },
  },
  doubles: { ours: { decimals: "double" }, theirs: { "decimal.handling.mode": "double" } },
};

describeEach(["mariadb-10.11", "mysql-8"], "a stream and Debezium", (kind) => {
  const modes = kind === "mysql-8" ? ["defaults", "strings"] : ["defaults", "doubles"];
  const results: Record<string, { ours: ChangeEvent[]; theirs: ChangeEvent[] }> = {};

  beforeAll(async () => {
    const server = await startServer(kind, FULL);
    await server.sql(`GRANT ALL ON *.* TO repl; CREATE DATABASE old; USE old;
      CREATE TABLE a (id INT PRIMARY KEY, at DATETIME, price DECIMAL(5,2)); CREATE TABLE b LIKE a;
      INSERT INTO a VALUES (1, '2024-02-29', 1.5), (2, NULL, NULL), (3, NULL, -1); INSERT INTO b SELECT * FROM a`);
    const folders = modes.map(() => tempDir());
    const streams = modes.map((mode, index) => {
      const to = toFiles(folders[index], { topicPrefix: "test" });
      return [mode, { snapshot: "initial", booleans: [`types.${tableOf("BOOLEAN")}.*`], ...MODES[mode].ours, to }];
    });
    const relay = await startRelay({ source: server, config: { streams: Object.fromEntries(streams) } });
    for (const mode of modes) await delivered(relay, server, mode);
    const engines = await Promise.all(
      modes.map((mode, index) => {
        const own = { "database.server.id": 184054 + index, ...MODES[mode].theirs };
        const properties = { "include.schema.changes": false, "skipped.operations": "none", ...own };
        return startDebezium({ from: server, flavour: server.flavour, properties });
      }),
    );
    await Promise.all(engines.map((engine) => engine.streaming()));
    await createEveryType(server, kind);
    await insertEveryType(server, kind);
    await server.sql(EVERY_OPERATION);
    for (const [index, mode] of modes.entries()) {
      await engines[index].waitFor((events) => events.at(-1)?.topic === "test.shop.last");
      await delivered(relay, server, mode);
      results[mode] = { ours: linesIn(folders[index]).map(parse), theirs: engines[index].lines().map(parse) };
    }
  }, 300_000);

  /** The listed differences: which events, and in which columns. */
  const differing = (event: ChangeEvent): string[] => {
    const { id } = event.key ?? {};
    if (event.topic === "test.shop.orders" && id === 3) return ["added"];
    const isNotation = kind === "mysql-8" && event.topic.endsWith(tableOf("JSON")) && (id === 4 || id === 5);
    return isNotation || event.topic.endsWith(tableOf("UUID")) ? ["a", "b"] : [];
  };
  const isScaledFloat = ({ topic }: ChangeEvent) => topic.endsWith(tableOf("FLOAT(7,3)"));
  const blanked = (event: ChangeEvent): ChangeEvent => {
    const after = isScaledFloat(event) ? event.value.after : {};
    for (const name in after) after[name] &&= Math.fround(after[name]);
    for (const name of differing(event)) event.value.after[name] = "differs";
    return event;
  };

  test.each(modes)("give the same events for every type and operation, with %s", (mode) => {
    const [ours, theirs] = [results[mode].ours, results[mode].theirs].map((events) =>
      structuredClone(events).map(blanked).map(comparable),
    );
    expect(theirs.length).toBeGreaterThan(200);
    expect(ours).toEqual(theirs);
  });

  test("differ as the manual says", () => {
    const [ours, theirs] = [results.defaults.ours, results.defaults.theirs].map((events) =>
      events.flatMap((event) =>
        differing(event)
          .slice(0, 1)
          .map((name) => event.value.after[name]),
      ),
    );
    expect([ours.at(-1), theirs.at(-1)]).toEqual([null, 7]);
    const floats = Object.values(results.defaults).map((events) => events.find(isScaledFloat).value.after.a);
    expect(floats).toEqual([1.1, 1.100000023841858]);
    if (kind === "mysql-8") {
      expect(JSON.parse(ours[0])).toEqual(JSON.parse(theirs[0]));
      expect(ours[1]).toBe('[1.50,"2024-02-29","2024-02-29 01:02:03.500000","01:02:03.000000"]');
    } else {
      expect(Buffer.from(ours[0], "base64").toString("hex")).toBe("123e4567e89b12d3a456426614174000");
    }
  });
});

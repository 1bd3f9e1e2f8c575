/** The kafka sink against a real broker, read by Kafka's own consumer. */

import { Effect } from "effect";
import { beforeAll, expect, test } from "vitest";
import { kafka as kafkaSink } from "../../packages/plugins/src/kafka/index.ts";
import { makeAuthority } from "../access/certificates.ts";
import {
  describeEach,
  eventually,
  freePort,
  HOST,
  type Kafka,
  type Server,
  startKafka,
  startProxy,
  startRelay,
  startServer,
} from "../harness/index.ts";
import {
  advances,
  brief,
  CREATE_BANK,
  delivered,
  expectSameRows,
  FULL,
  keepWriting,
  resume,
  stopped,
  streamOf,
} from "./support.ts";

describeEach(["mariadb-10.11"], "a stream to Kafka", (kind) => {
  const password = "open-sesame-4711";
  let kafka: Kafka;
  let primary: Server;
  let ca: string;

  const to = (topicPrefix: string, options = {}) => ({ kafka: { brokers: [kafka.broker], topicPrefix, ...options } });

  beforeAll(async () => {
    const authority = await makeAuthority("kafka");
    ca = authority.ca;
    const secure = { ...(await authority.issue("broker", "IP:127.0.0.1")), password };
    [kafka, primary] = await Promise.all([startKafka({ secure }), startServer(kind, FULL)]);
    await primary.sql(`${CREATE_BANK}; INSERT INTO bank.ledger (note) VALUES ('first')`);
  }, 300_000);

  test("logs in over TLS, compresses, and never shows a password", async () => {
    const secure = (name: string, mechanism: string, options: object, secret = `\${KAFKA_PASSWORD}`) => {
      const sasl = { mechanism, user: "relay", password: secret };
      return { to: to(`login.${name}`, { brokers: [kafka.secureBroker], tls: { ca }, sasl, ...options }) };
    };
    const streams = {
      gzip: secure("gzip", "PLAIN", { compression: "gzip" }),
      lz4: secure("lz4", "SCRAM-SHA-512", { compression: "lz4" }),
      snappy: secure("snappy", "PLAIN", { compression: "snappy" }),
      wrong: secure("wrong", "SCRAM-SHA-512", {}, `${password}-not`),
      untrusted: secure("untrusted", "PLAIN", { tls: true }),
    };
    const relay = await startRelay({ source: primary, config: { streams }, env: { KAFKA_PASSWORD: password } });
    for (const name of ["gzip", "lz4", "snappy"]) await delivered(relay, primary, name);
    expect((await stopped(relay, "retrying", "wrong")).reason).toMatch(/authentication/i);
    expect((await stopped(relay, "retrying", "untrusted")).reason).toMatch(/certificate/i);
    expect((await kafka.read("login.")).map(({ topic, value }) => `${topic} ${value.after.note}`).sort()).toEqual(
      ["gzip", "lz4", "snappy"].map((name) => `login.${name}.bank.ledger first`),
    );
    expect(relay.log() + JSON.stringify(await relay.status())).not.toContain(password);
  });

  test("gives each row once across kill -9, a broker's crash and a second relay", async () => {
    // Where the relay may create no topics, they are often made with the cluster's usual number of partitions.
    await kafka.create("binrelay.once.s.position", 7, { "cleanup.policy": "compact" });
    const dead = await startProxy({ port: await freePort() });
    const brokers = [`${HOST}:${dead.port}`, kafka.broker];
    const config = { streams: { s: { to: to("once", { brokers, partitions: 3 }) } } };
    const stopWriting = await keepWriting(primary);
    const first = await startRelay({ source: primary, config });
    await advances(first);
    expect(dead.connections()).toBe(1);
    for (let kills = 0; kills < 3; kills++) {
      await advances(first);
      await first.kill();
      await first.restart();
    }
    await advances(first);
    await kafka.kill();
    await stopped(first, "retrying");
    await kafka.start();
    await advances(first);

    const second = await startRelay({ source: primary, config });
    expect((await stopped(first)).reason).toContain("another relay now writes as binrelay.once.s");
    await advances(second);
    await stopWriting();
    await primary.sql("UPDATE bank.ledger SET id = -1 WHERE id = 1");
    await delivered(second, primary);
    expect((await streamOf(first)).state).toBe("halted");

    const records = await kafka.read("once.");
    await expectSameRows(records, primary);
    expect(new Set(records.map(({ partition }) => partition))).toEqual(new Set([0, 1, 2]));
    expect(records.filter(({ partition, usualPartition }) => partition !== usualPartition)).toEqual([]);
    expect(records.find(({ key }) => key.id === -1).headers).toEqual({ "__debezium.oldkey": { id: 1 } });
  }, 300_000);

  test("a successor is not halted by the former relay signing in again before the takeover is committed", async () => {
    const open = (owner: string, hasCommitted: boolean) =>
      kafkaSink.make(to("successor").kafka, { stream: "s", directory: ".", owner, hasCommitted });
    const takeOver = Effect.gen(function* () {
      yield* (yield* open("former", false)).commit("1");
      const interrupted = yield* open("successor", false);
      const former = yield* open("former", true);
      yield* former.commit("2");
      expect((yield* Effect.flip(interrupted.commit("3")))._tag).toBe("PluginError");

      const successor = yield* open("successor", false);
      expect(successor.position).toBe("2");
      yield* successor.commit("3");
      expect((yield* Effect.flip(former.commit("4")))._tag).toBe("Fenced");
      expect((yield* Effect.flip(open("former", true)))._tag).toBe("Fenced");
    });
    await Effect.runPromise(Effect.scoped(takeOver));
  });

  test("a relay that lacks the position lets the other go on, and sends no row twice once it has caught up", async () => {
    const source = await startServer("mariadb-10.11", FULL);
    await source.sql(`${CREATE_BANK}; INSERT INTO bank.ledger (note) VALUES ('first')`);
    const config = { streams: { s: { to: to("behind") } } };
    const link = await startProxy(source);
    const behind = await startRelay({ source: link });
    await behind.caughtUp(source);
    link.pointAt(undefined);
    link.cut();
    await source.sql("INSERT INTO bank.ledger (note) VALUES ('second')");
    const ahead = await startRelay({ source, config });
    await delivered(ahead, source);
    const stopWriting = await keepWriting(source);
    await behind.restart({ config });
    await eventually(async () => expect((await streamOf(behind)).halt.reason).toContain("waits for its position"));
    let halts = 0;
    // Longer than the longest pause between two attempts.
    for (const until = Date.now() + 7000; Date.now() < until; ) {
      const { records } = await streamOf(ahead);
      await eventually(async () => {
        const stream = await streamOf(ahead);
        if (stream.state === "halted") await resume(ahead).then(() => halts++);
        return stream.records > records;
      });
    }
    expect(halts).toBeLessThanOrEqual(1);

    link.pointAt(source);
    await advances(behind);
    await stopWriting();
    await delivered(behind, source);
    await expectSameRows(await kafka.read("behind."), source);
  }, 180_000);

  test("halts at a row that is too large, with nothing of its transaction shown, and at a topic that cannot be", async () => {
    const relay = await startRelay({ source: primary, config: { streams: { s: { from: "current", to: to("big") } } } });
    await delivered(relay, primary);
    await primary.sql(`USE bank; CREATE TABLE files (id INT PRIMARY KEY, body LONGTEXT); INSERT INTO files VALUES (1, '');
      INSERT INTO files VALUES (2, REPEAT('x', 600000)), (3, REPEAT('x', 2000000)), (4, ''); INSERT INTO files VALUES (5, '')`);
    expect((await stopped(relay)).reason).toMatch(/big.bank.files: .*max.message.bytes/);
    expect(brief(await kafka.read("big."), "files")).toEqual(["c1"]);
    await resume(relay, "--drop");
    await delivered(relay, primary);
    expect(brief(await kafka.read("big."), "files")).toEqual(["c1", "c2", "c4", "c5"]);

    // Kafka cannot have two topics that differ only in a dot and an underscore.
    await primary.sql(`CREATE TABLE \`../a é\` (id INT PRIMARY KEY); INSERT INTO \`../a é\` VALUES (1);
      CREATE TABLE \`__/a é\` (id INT PRIMARY KEY); INSERT INTO \`__/a é\` VALUES (2)`);
    expect((await stopped(relay)).reason).toMatch(/big.bank.___a__: .*collides/);
    expect(brief(await kafka.read("big."), ".._a__")).toEqual(["c1"]);
  });
});

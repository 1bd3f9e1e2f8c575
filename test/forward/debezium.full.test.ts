import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { PROMOTE } from "../durability/topology.ts";
import { caughtUp, describeEach, replicateFrom, startDebezium, startProxy, startServer } from "../harness/index.ts";
import { account, CDC, READER, startForwarding, startSource, toServer } from "./support.ts";

const changes = (events) => events.filter(({ topic, value }) => topic.startsWith("test.shop.") && value);

/** The table as a consumer would hold it. Fails at a change that does not follow from what came before. */
function replay(events) {
  const rows = new Map();
  for (const { key, value } of changes(events)) {
    const held = rows.get(key.id);
    expect(held && { id: held.id, note: held.note }, `before ${value.op} of ${key.id}`).toEqual(
      value.before ? { id: value.before.id, note: value.before.note } : undefined,
    );
    if (value.after) rows.set(key.id, value.after);
    else rows.delete(key.id);
  }
  return [...rows.values()].map(({ id, note }) => ({ id, note })).sort((a, b) => a.id - b.id);
}

const isNote = (note) => (event) => event.value?.after?.note === note;

/** What was streamed from a marker on, without the times at which the engine saw it. */
const streamedFrom = (note, events) =>
  events.slice(events.findIndex(isNote(note))).map(({ topic, key, value }) => {
    const { op, before, after, ddl, tableChanges, source } = value ?? {};
    return {
      topic,
      key,
      op,
      before,
      after,
      ddl,
      tableChanges,
      gtid: source?.gtid,
      at: `${source?.file}:${source?.pos}`,
    };
  });

describeEach(["mariadb-10.11", "mysql-8"], "Debezium through the relay", (kind) => {
  test("gives what it gives directly: a snapshot under load, DDL, restarts and a failover", async () => {
    const [source, standby] = await Promise.all([startSource(kind), startServer(kind, ["--read-only"])]);
    await replicateFrom(standby, source);
    await caughtUp(standby, source);
    const relay = await startForwarding(source, {}, [source, standby]);
    const address = await startProxy(source);
    const start = (from, { user, password }, id) =>
      startDebezium({
        from,
        flavour: source.flavour,
        properties: {
          "database.user": user,
          "database.password": password,
          "database.server.id": id,
          "database.include.list": "shop",
          "retriable.restart.connector.wait.ms": 500,
          // It notices a server that has hung up only at its next check.
          "connect.keep.alive.interval.ms": 2000,
        },
      });
    const engines = await Promise.all([start(relay, CDC, 101), start(address, READER, 102)]);
    const [through, direct] = engines;
    const mark = async (server, note) => {
      await server.sql("INSERT INTO shop.orders (note) VALUES (?)", [note]);
      await Promise.all(engines.map((engine) => engine.waitFor((events) => events.some(isNote(note)))));
    };

    let loading = true;
    const load = (async () => {
      for (let turn = 0; loading; turn++, await sleep(5)) {
        await source.sql(
          `INSERT INTO shop.orders (note) VALUES ('n${turn}'); UPDATE shop.orders SET note = 'u${turn}' WHERE id = 1`,
        );
      }
    })();
    await Promise.all(engines.map((engine) => engine.streaming())).finally(() => {
      loading = false;
    });
    await load;
    await mark(source, "streaming");
    const operations = changes(through.events()).map(({ value }) => value.op);
    expect(new Set(operations)).toEqual(new Set(["r", "c", "u"]));
    // The source sends its binlog to the relay, the standby and the control alone.
    expect(
      await source.value("SELECT COUNT(*) FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'"),
    ).toBe(3);

    await source.sql(`ALTER TABLE shop.orders ADD price DECIMAL(8, 2); FLUSH BINARY LOGS;
      UPDATE shop.orders SET price = 9.5 WHERE id = 2; DELETE FROM shop.orders WHERE id = 3`);
    await mark(source, "altered");

    await relay.stop();
    address.cut();
    await source.sql("INSERT INTO shop.orders (note) VALUES ('while the relay was down')");
    await relay.restart();
    await mark(source, "relay restarted");

    await source.restart();
    await mark(source, "source restarted");

    await caughtUp(standby, source);
    await source.kill();
    await standby.sql(PROMOTE);
    address.pointAt(standby);
    await mark(standby, "failed over");

    await Promise.all(engines.map((engine) => engine.stop()));
    await standby.sql("INSERT INTO shop.orders (note) VALUES ('while Debezium was down')");
    await Promise.all(engines.map((engine) => engine.restart()));
    await mark(standby, "Debezium restarted");

    expect(replay(through.events())).toEqual(await standby.sql("SELECT id, note FROM shop.orders ORDER BY id"));
    expect(streamedFrom("streaming", through.events())).toEqual(streamedFrom("streaming", direct.events()));
  }, 240_000);
});

describeEach(["mariadb-10.11"], "Debezium on a feed", (kind) => {
  test("takes its snapshot from a replica that lags, and streams from exactly there", async () => {
    const [source, replica] = await Promise.all([startSource(kind), startServer(kind, ["--read-only"])]);
    const feeds = { copy: { plugins: [{ filter: { exclude: ["shop.secrets"] } }] } };
    const users = [account(CDC, { feed: "copy", forward: toServer(replica) })];
    const relay = await startForwarding(source, { feeds, users });
    const write = (note) =>
      source.sql("INSERT INTO shop.secrets VALUES (?); INSERT INTO shop.orders (note) VALUES (?)", [note, note]);
    await source.sql("CREATE TABLE shop.secrets (note TEXT)");
    await write("applied");
    await replicateFrom(replica, relay, CDC);
    await caughtUp(replica, source);
    await replica.sql("STOP SLAVE");
    await write("not applied");

    const properties = {
      "database.user": CDC.user,
      "database.password": CDC.password,
      "database.include.list": "shop",
    };
    const engine = await startDebezium({ from: relay, flavour: source.flavour, properties });
    const events = await engine.waitFor((all) => all.some(isNote("not applied")));
    expect(changes(events).map(({ topic, value }) => `${topic} ${value.op}`)).toEqual(
      [..."rrrrc"].map((op) => `test.shop.orders ${op}`),
    );
    expect(replay(events)).toEqual(await source.sql("SELECT id, note FROM shop.orders ORDER BY id"));
  });
});

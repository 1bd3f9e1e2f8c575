import { beforeAll, expect, test } from "vitest";
import { PROMOTE } from "../durability/topology.ts";
import {
  appliedPosition,
  binrelay,
  caughtUp,
  connect,
  describeEach,
  eventually,
  isMariadb,
  KINDS,
  replicateFrom,
  spelled,
  startProxy,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { dumpOf } from "./dump.ts";
import {
  account,
  CDC,
  closed,
  DBA,
  opened,
  READER,
  readersOn,
  startForwarding,
  startSource,
  toServer,
  USERS,
} from "./support.ts";

const ANALYST = { user: "analyst", password: "analyst-s3cret" };
const [AT_FIRST, AT_STANDBY, AT_TWIN] = ["first", "standby", "twin"].map((user) => ({ user, password: "x" }));
const OFFLOADED = { user: "offloaded", password: "offloaded-s3cret" };

describeEach(KINDS, "forwarding among replicas", (kind) => {
  let source;
  let standby;
  let ofFeed;
  let relay;
  const logStatus = spelled(kind, "SHOW MASTER STATUS");
  const insert = (count = 1) => source.sql("INSERT INTO shop.orders (note) VALUES ('x');".repeat(count));
  const positionOf = async (session) => {
    const [{ File, Position }] = await session.sql(logStatus);
    return { file: File, offset: Position };
  };

  beforeAll(async () => {
    [source, standby, ofFeed] = await Promise.all([
      startSource(kind),
      startServer(kind, ["--read-only"]),
      startServer(kind, ["--read-only"]),
    ]);
    await source.sql("CREATE DATABASE payroll; CREATE TABLE payroll.pay (amount INT)");
    const users = [
      ...USERS,
      account(ANALYST, { feed: "shop", forward: toServer(ofFeed, DBA) }),
      account(OFFLOADED, { forward: toServer(standby, DBA) }),
      // Under other addresses, as the configuration refuses those of the sources.
      account(AT_FIRST, { feed: "shop", forward: toServer(await startProxy(source), DBA) }),
      account(AT_STANDBY, { feed: "shop", forward: toServer(await startProxy(standby), DBA) }),
      account(AT_TWIN, { forward: toServer(source, DBA) }),
    ];
    const feeds = { shop: { plugins: [{ filter: { exclude: ["payroll"] } }] } };
    await replicateFrom(standby, source);
    await caughtUp(standby, source);
    relay = await startForwarding(source, { users, feeds }, [source, standby]);
    // So that its own binlog and GTIDs are unlike the source's.
    await ofFeed.sql("CREATE DATABASE scratch; FLUSH BINARY LOGS");
    await replicateFrom(ofFeed, relay, {
      ...ANALYST,
      ...(isMariadb(kind) && { position: { file: "shop.000001", offset: 4 } }),
    });
    await caughtUp(ofFeed, source);
  });

  test("a replica's handshake opens no session", async () => {
    await source.sql("ALTER USER reader@'%' ACCOUNT LOCK");
    await replicateFrom(standby, relay, CDC);
    await insert();
    await caughtUp(standby, source);
    await source.sql("ALTER USER reader@'%' ACCOUNT UNLOCK");
    expect(relay.log()).not.toContain("cannot forward");
  });

  test("a feed's account is kept from a replica of the mirror, and of the source", async () => {
    await expect(opened(relay, AT_STANDBY)).rejects.toThrow(/never to a replica of the source or of another log/);
    await replicateFrom(standby, source);
    await insert();
    await caughtUp(standby, source);
    await expect(opened(relay, AT_STANDBY)).rejects.toThrow(/never to a replica of the source or of another log/);
  });

  test("a position read on a replica is the point in the log that it has applied", async () => {
    await insert(40);
    await Promise.all([caughtUp(ofFeed, source), caughtUp(standby, source)]);
    await Promise.all([ofFeed, standby].map((replica) => replica.sql("STOP SLAVE")));
    const [position, gtids] = [await source.position(), await source.gtids()];
    await insert(25);
    await relay.caughtUp(source);

    const [analyst, offloaded] = [await opened(relay, ANALYST), await opened(relay, OFFLOADED)];
    expect(await positionOf(analyst)).toEqual(await appliedPosition(ofFeed));
    expect(await positionOf(offloaded)).toEqual(position);
    const variable = isMariadb(kind) ? "gtid_binlog_pos" : "gtid_executed";
    expect(await analyst.value(`SELECT @@GLOBAL.${variable}`)).toBe(gtids);
    expect(await analyst.sql(`SHOW GLOBAL VARIABLES LIKE '${variable}'`)).toEqual([
      { Variable_name: variable, Value: gtids },
    ]);
    await expect(analyst.connection.execute(logStatus)).rejects.toMatchObject({ errno: 1295 });
    await expect(analyst.sql(`SELECT @@GLOBAL.${variable} FROM shop.orders`)).rejects.toMatchObject({ errno: 1235 });
    if (isMariadb(kind)) {
      const inOwnBinlog = "SELECT BINLOG_GTID_POS('bin.000001', ABS(4))";
      await expect(offloaded.sql(inOwnBinlog)).rejects.toMatchObject({ errno: 1235 });
      await expect(offloaded.connection.execute(inOwnBinlog)).rejects.toMatchObject({ errno: 1295 });
    }
    await expect(analyst.sql("SELECT * FROM payroll.pay")).rejects.toThrow(/payroll/);
    await Promise.all([ofFeed, standby].map((replica) => replica.sql("START SLAVE")));
  });

  testWhere(isMariadb(kind))(
    "a consistent read on a replica keeps its position while the replica goes on",
    async () => {
      await caughtUp(ofFeed, source);
      await relay.caughtUp(source);
      const { file, offset } = (await relay.status()).feeds[0].log.end;
      await eventually(async () => expect(await appliedPosition(ofFeed)).toEqual({ file, offset }));
      const analyst = await opened(relay, ANALYST);
      await analyst.sql("START TRANSACTION WITH CONSISTENT SNAPSHOT");
      await insert(3);
      await caughtUp(ofFeed, source);
      expect((await analyst.sql("SHOW STATUS LIKE 'binlog_snapshot_%'")).map(({ Value }) => Value)).toEqual([
        file,
        `${offset}`,
      ]);
    },
  );

  testWhere(isMariadb(kind))("what a client sets on the server for its dump reaches the relay", async () => {
    const from = await source.gtids();
    await insert(2);
    await source.sql("SET skip_replication = 1; INSERT INTO shop.orders (note) VALUES ('x'); SET skip_replication = 0");
    await relay.caughtUp(source);
    const setUp = [`SET skip_replication = 1, @slave_connect_state = (SELECT '${from}' FROM shop.orders LIMIT 1)`];
    const direct = await dumpOf(source, READER, setUp);
    expect(direct).toHaveLength(2);
    expect(await dumpOf(relay, CDC, setUp)).toEqual(direct);
  });

  test("check refuses a feed's account whose server follows something else", async () => {
    const findings = async () => {
      const { configuration } = JSON.parse((await binrelay(["check", "--config", relay.configFile, "--json"])).stdout);
      return configuration.filter(({ message }) => /^analyst .*not a replica of feed shop/.test(message));
    };
    expect(await findings()).toEqual([]);
    const analyst = account(ANALYST, { feed: "shop", forward: toServer(await startProxy(standby), DBA) });
    relay.writeConfig({ users: [analyst], feeds: { shop: { plugins: [] } } });
    expect(await findings()).toMatchObject([{ level: "error" }]);
  });

  test("a failover closes open sessions, and sends new ones to the new source", async () => {
    await caughtUp(standby, source);
    await relay.caughtUp(source);
    const [old, onStandby] = [await opened(relay), await opened(relay, OFFLOADED)];
    await source.sql("SET GLOBAL read_only = ON");
    await relay.sql("STOP SLAVE");
    // A snapshot there now holds a row that the relay will serve, and that no position of its log covers yet.
    await standby.sql("STOP SLAVE; INSERT INTO shop.orders (note) VALUES ('promoted')");
    await expect(positionOf(onStandby)).rejects.toThrow(/may be a new source's/);
    await standby.sql(PROMOTE);
    await expect(positionOf(onStandby)).rejects.toThrow(/neither the source nor a replica/);
    await relay.sql("START SLAVE");
    await Promise.all([closed(old), closed(onStandby)]);
    await relay.caughtUp(standby);
    const session = await opened(relay);
    await eventually(async () => expect(await readersOn(standby)).toEqual(["Sleep"]));
    expect(await positionOf(session)).toEqual(await standby.position());
    await expect(opened(relay, AT_FIRST)).rejects.toThrow(/never to a former source/);
  });

  test("a server that only shares the source's id gives no position", async () => {
    await source.sql("SET GLOBAL server_id = ?", [standby.serverId]);
    const session = await opened(relay, AT_TWIN);
    await expect(session.sql(logStatus)).rejects.toThrow(/is another server/);
    await expect(session.connection.execute(logStatus)).rejects.toThrow(/is another server/);
  });
});

describeEach(
  ["mysql-5.7"],
  "forwarding to a replica without GTIDs",
  (kind) => {
    test("gives the position that it has applied, and none for a server that is no replica", async () => {
      const flags = ["--gtid-mode=OFF"];
      const [source, replica] = await Promise.all([startSource(kind, flags), startServer(kind, flags)]);
      const relay = await startForwarding(source, { users: [USERS[0], account(CDC, { forward: toServer(replica) })] });
      await replicateFrom(replica, relay, { position: { file: "bin.000001", offset: 4 } });
      await caughtUp(replica, source);
      await replica.sql("STOP SLAVE; FLUSH BINARY LOGS");
      const applied = await source.sql("SHOW MASTER STATUS");
      await source.sql("DELETE FROM shop.orders");
      const session = await opened(relay);
      expect(await session.sql("SHOW MASTER STATUS")).toEqual(applied);
      await replica.sql("RESET SLAVE ALL");
      await expect(session.sql("SHOW MASTER STATUS")).rejects.toThrow(/neither the source nor a replica/);

      // The end of the log would be ahead of a snapshot that is taken there later.
      await replica.kill();
      await closed(session);
      await expect((await connect(relay, CDC)).sql("SHOW MASTER STATUS")).rejects.toThrow(/cannot be reached/);
    });
  },
  [],
);

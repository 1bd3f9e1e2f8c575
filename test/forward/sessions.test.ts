import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { Command, decodeGreeting, encodeCommand, encodeDump } from "../../packages/protocol/src/wire/index.ts";
import { rawClient, rawLogin } from "../access/raw-client.ts";
import {
  binrelay,
  checkpointed,
  connect,
  describeEach,
  eventually,
  isMariadb,
  KINDS,
  runClient,
  sourceUrl,
  spelled,
  startProxy,
  startRelay,
  testWhere,
} from "../harness/index.ts";
import {
  account,
  CDC,
  closed,
  DBA,
  noReadersOn,
  opened,
  READER,
  readersOn,
  startForwarding,
  startSource,
  toServer,
  USERS,
} from "./support.ts";

const outcome = (promise) => promise.catch(({ errno, sqlState, message }) => ({ errno, sqlState, message }));
const errno = (promise) =>
  promise.then(
    () => "no error",
    (error) => error.errno,
  );

describeEach(KINDS, "a forwarding account", (kind) => {
  let source;
  let relay;
  const logStatus = spelled(kind, "SHOW MASTER STATUS");
  const gtidVariable = isMariadb(kind) ? "gtid_binlog_pos" : "gtid_executed";
  const sleeping = () => eventually(async () => (await readersOn(source)).includes("Query"));

  beforeAll(async () => {
    source = await startSource(kind);
    await source.sql("CREATE PROCEDURE shop.two() BEGIN SELECT 1 AS a; SELECT note FROM shop.orders; END");
    relay = await startForwarding(source, { limits: { maxQuerySize: "20MiB" } });
  });

  test.each([{}, { compress: true }, { charset: "latin1_swedish_ci" }])(
    "gets what it would get directly, with %j",
    async (options) => {
      const play = async (server) => {
        const { connection } = await connect(server, {
          ...DBA,
          database: "shop",
          flags: ["-SESSION_TRACK"],
          multipleStatements: true,
          ...options,
        });
        const results = [];
        for (const sql of [
          // Before a session is open, and with values that the relay's own arithmetic and text would change.
          "SET @third = 1 / 3, @bytes = x'ff00', @exact = 12345678901234567890.123",
          "SELECT @third, @bytes, @exact",
          "SELECT @@log_bin, 1 / 3",
          "SHOW VARIABLES WHERE LEFT(Variable_name, 12) = 'auto_increme'",
          "SET @a = 5, NAMES utf8mb4",
          "SET autocommit = 0",
          "SELECT *, @a, @@autocommit, DATABASE() FROM orders",
          "SELECT 1 / 3, @@sql_mode, USER() LIKE 'dba@%'",
          "UPDATE orders SET note = note",
          "SELECT nothing FROM orders",
          "SELECT CAST('x' AS SIGNED)",
          "SHOW WARNINGS",
          "SET sql_mode = 'BOGUS'",
          "SELECT 1; SELECT * FROM orders WHERE id < 0; SELECT nothing",
          "CALL two()",
          "SHOW FULL COLUMNS FROM orders",
          "USE nowhere",
          "ROLLBACK",
          "SELECT 'unclosed",
        ]) {
          results.push(await outcome(connection.query(sql).then(([rows]) => rows)));
        }
        for (const [sql, values] of [["SELECT * FROM orders WHERE id > ?", [1]], ["DO 1"], ["CALL two()"], ["SELEC"]]) {
          results.push(await outcome(connection.execute(sql, values).then(([rows]) => rows)));
        }
        await connection.reset();
        results.push((await connection.query("SELECT @a, @@autocommit, DATABASE()"))[0]);
        // mysql2 takes the length of this text for a part of it, unless the server offers session tracking.
        return results.map((result) => (result.info ? { ...result, info: result.info.replace(/^\(/, "") } : result));
      };
      const direct = await play(source);
      expect(direct[6]).toHaveLength(3);
      expect(await play(relay)).toEqual(direct);
    },
  );

  test("starts with the client's collation, and has only the forwarded login's rights", async () => {
    const session = await connect(relay, { ...CDC, charset: "latin1_german1_ci" });
    expect(await session.value("SELECT @@collation_connection")).toBe("latin1_german1_ci");
    expect(await errno(session.sql("DELETE FROM shop.orders"))).toBe(1142);
    expect(await errno(relay.sql("SELECT * FROM shop.orders"))).toBe(1146);
  });

  test("gets rows larger than a packet, and holds the server back while it does not read", async () => {
    const session = await opened(relay);
    // The row is exactly one full packet, so an empty one follows.
    for (const length of [0xffffff - 4, 20_000_000]) {
      const value = await session.value(`SELECT REPEAT('x', ${length}) FROM shop.orders LIMIT 1`);
      expect(createHash("md5").update(value).digest("hex")).toBe(
        await source.value(`SELECT MD5(REPEAT('x', ${length}))`),
      );
    }
    session.connection.connection.stream.pause();
    const tables = [..."abcde"].map((alias) => `shop.orders ${alias}`).join();
    // No two rows are alike, so a buffer that is used again too soon would show.
    const query = `SELECT REPEAT(MD5(CONCAT(a.id, b.id, c.id, d.id, e.id)), 10000) AS text FROM ${tables}`;
    const digests = (all) => all.map(({ text }) => createHash("md5").update(text).digest("hex")).sort();
    const rows = session.sql(query);
    await sleeping();
    await sleep(500);
    expect(await readersOn(source)).toEqual(["Query"]);
    session.connection.connection.stream.resume();
    expect(digests(await rows)).toEqual(digests(await source.sql(query)));
  });

  test("sends commands larger than a packet, and gets an error for what is not offered", async () => {
    const session = await opened(relay, DBA);
    // With its command byte, the query is exactly one full packet.
    const length = 0xffffff - "SELECT LENGTH('') n".length - 1;
    expect(await session.value(`SELECT LENGTH('${"x".repeat(length)}') n`)).toBe(length);
    await expect(session.sql("LOAD DATA LOCAL INFILE 'none' INTO TABLE shop.orders")).rejects.toThrow(
      /not allowed|disabled/,
    );
    expect(await errno(session.connection.changeUser(CDC))).toBe(1047);
    expect(await session.value("SELECT USER()")).toMatch(/^dba@/);
  });

  test("is told of the relay's identity and files, and of its session's transaction", async () => {
    const session = await opened(relay);
    const { serverId } = await relay.status();
    const pool = await source.value("SELECT @@innodb_buffer_pool_size");
    expect(await session.sql("SELECT @@server_id AS id, @@innodb_buffer_pool_size AS pool")).toEqual([
      { id: serverId, pool },
    ]);
    const variables = Object.fromEntries((await session.sql("SHOW VARIABLES")).map(Object.values));
    expect(variables).toMatchObject({
      server_id: `${serverId}`,
      port: `${relay.port}`,
      innodb_buffer_pool_size: `${pool}`,
    });
    expect(await session.sql("SHOW VARIABLES WHERE REVERSE(Variable_name) = 'di_revres'")).toEqual([
      { Variable_name: "server_id", Value: `${serverId}` },
    ]);
    await source.sql("FLUSH BINARY LOGS");
    await checkpointed(source);
    await relay.caughtUp(source);
    await relay.sql("PURGE BINARY LOGS TO 'bin.000002'");
    expect((await session.sql("SHOW BINARY LOGS")).map(({ Log_name }) => Log_name)).toEqual(["bin.000002"]);
    if (isMariadb(kind))
      expect(await session.sql("SET STATEMENT max_statement_time = 9 FOR SHOW BINARY LOGS")).toHaveLength(1);
    else expect(await session.value("SELECT @@GLOBAL.gtid_purged")).toBe(await source.gtids());

    const other = await opened(relay);
    await session.sql("BEGIN");
    expect((await session.sql(`KILL QUERY ${other.connection.threadId}`)).serverStatus & 1).toBe(1);
  });

  test("cannot slip a KILL or a list of binlogs past the relay", async () => {
    const session = await opened(relay, { multipleStatements: true });
    expect(await errno(session.sql("SELECT 1; /*!KILL 1*/"))).toBe(1235);
    expect(await errno(session.sql("PREPARE s FROM 'KILL 1'"))).toBe(1235);
    expect(await errno(session.connection.execute("SHOW BINARY LOGS"))).toBe(1295);
    expect(await session.value("SELECT '; KILL 1' FROM shop.orders")).toBe("; KILL 1");
  });

  test("cannot reset the source's binlog or replication, or shut it down, in the belief that it is the relay", async () => {
    const session = await opened(relay, DBA);
    for (const sql of ["RESET MASTER", "RESET SLAVE ALL", "CHANGE MASTER TO MASTER_DELAY = 1", "SHUTDOWN"])
      expect(await errno(session.sql(spelled(kind, sql))), sql).toBe(1235);
  });

  // MySQL itself sets the flag whatever its default, so its drivers cannot go by it.
  testWhere(isMariadb(kind))("has its writes committed when it was told of autocommit", async () => {
    await source.sql("CREATE TABLE shop.kept (id INT); SET GLOBAL autocommit = 0");
    const session = await connect(relay, DBA);
    await session.sql("INSERT INTO shop.kept VALUES (1)").finally(() => source.sql("SET GLOBAL autocommit = 1"));
    expect(await source.sql("SELECT * FROM shop.kept")).toEqual([{ id: 1 }]);
  });

  test("shows no password in the process list", async () => {
    const [session, holder] = [await opened(relay, DBA), await source.session()];
    await holder.sql("FLUSH TABLES WITH READ LOCK");
    const created = session.sql("CREATE USER newcomer IDENTIFIED BY 'new-s3cret'");
    const shown = await eventually(
      async () =>
        (await relay.sql("SHOW FULL PROCESSLIST")).find(({ User, Info }) => User === DBA.user && Info) ?? false,
    );
    await holder.sql("UNLOCK TABLES");
    await created;
    expect(shown.Info).toBe("CREATE USER newcomer IDENTIFIED ...");
  });

  test("never sends a string that was escaped for another sql_mode than the server's", async () => {
    const session = await connect(relay, CDC);
    const usual = await source.value("SELECT @@GLOBAL.sql_mode");
    await source.sql("SET GLOBAL sql_mode = 'NO_BACKSLASH_ESCAPES'");
    const refused = await outcome(session.sql("SELECT ? FROM shop.orders", ["it's"]));
    // Some drivers go by the greeting alone.
    const escapes = async () => decodeGreeting(await rawClient(relay).read()).status & 0x200;
    await eventually(async () => expect(await escapes()).toBe(0x200), 10_000);
    await source.sql("SET GLOBAL sql_mode = ?", [usual]);
    await eventually(async () => expect(await escapes()).toBe(0));
    expect(refused.message).toMatch(/NO_BACKSLASH_ESCAPES/);
    expect((await session.sql("DO 1")).serverStatus & 0x200).toBe(0x200);
    expect(await session.value("SELECT '\\' FROM shop.orders")).toBe("\\");
  });

  test("is told of a database that does not exist, and can choose another", async () => {
    const session = await connect(relay, { ...DBA, database: "nowhere" });
    expect(await errno(session.sql("SELECT * FROM orders"))).toBe(1049);
    await session.sql("USE shop");
    expect(await session.sql("SELECT * FROM orders")).toHaveLength(3);
  });

  test("ends its statement on the server at KILL QUERY, at KILL and when it hangs up", async () => {
    const long = "SELECT SLEEP(100) FROM shop.orders LIMIT 1";
    await noReadersOn(source);
    const session = await opened(relay);
    const first = outcome(session.sql(long));
    await sleeping();
    await relay.sql(`KILL QUERY ${session.connection.threadId}`);
    await first;
    expect(await session.value("SELECT COUNT(*) FROM shop.orders")).toBe(3);

    void outcome(session.sql(long));
    await sleeping();
    await relay.sql(`KILL ${session.connection.threadId}`);
    await closed(session);
    await noReadersOn(source);

    // Unlike SLEEP, this never looks at its socket.
    const leaving = await opened(relay);
    void outcome(leaving.sql("SELECT BENCHMARK(2000000000, MD5('x'))"));
    await sleeping();
    leaving.connection.destroy();
    await noReadersOn(source);
  });

  test("is closed when the server ends its session", async () => {
    await noReadersOn(source);
    const session = await opened(relay);
    await source.sql(
      `KILL ${await source.value("SELECT id FROM information_schema.processlist WHERE user = 'reader'")}`,
    );
    await closed(session);
  });

  testWhere(isMariadb(kind))("dumps as the primary would with mariadb-dump and mariadb-binlog", async () => {
    const dump = async (to, login) => {
      const args = ["--single-transaction", "--master-data=2", "--gtid", "--routines", "--skip-dump-date", "shop"];
      const { code, output } = await runClient("mariadb-dump", args, { to, kind, ...login });
      expect(code, output).toBe(0);
      return output;
    };
    expect(await dump(relay, DBA)).toBe(await dump(source, DBA));
    const { file } = await source.position();
    const logins = () => source.sql("SHOW GLOBAL STATUS LIKE 'Connections'");
    const before = await logins();
    expect(
      (await runClient("mariadb-binlog", ["--read-from-remote-server", file], { to: relay, kind, ...CDC })).code,
    ).toBe(0);
    expect(await logins()).toEqual(before);
  });

  test("opens no session for a relay below, which can forward in its turn", async () => {
    await noReadersOn(source);
    const below = await startRelay({ source: sourceUrl(relay, CDC), flags: ["--forward"] });
    await below.caughtUp(source);
    expect(await readersOn(source)).toEqual([]);
    const session = await opened(below);
    expect((await session.sql(logStatus))[0].Position).toBe((await source.position()).offset);
  });

  test("is judged by check", async () => {
    const { configuration } = JSON.parse((await binrelay(["check", "--config", relay.configFile, "--json"])).stdout);
    expect(configuration.filter(({ topic }) => topic === "forward")).toMatchObject([
      { level: "ok", message: expect.stringMatching(/^cdc /) },
      { level: "warning", message: expect.stringMatching(/^dba .* can write/) },
    ]);
  });

  describe("behind a link that fails", () => {
    let proxy;
    let behind;
    const users = [...USERS];
    const limits = { positionTimeout: "1s", maxForwardedSessions: 2 };
    const config = { users, limits, feeds: { shop: { plugins: [] } } };

    async function reload(changed) {
      const reloads = () => behind.log().split("reloaded the configuration").length;
      const before = reloads();
      behind.writeConfig(changed);
      behind.signal("SIGHUP");
      await eventually(() => reloads() > before);
    }

    beforeAll(async () => {
      proxy = await startProxy(source);
      users.push(account({ user: "hidden", password: "x" }, { feed: "shop", forward: toServer(source) }));
      behind = await startForwarding(source, config, [proxy]);
    });

    test("waits until the relay has the position that it read, but not for ever", async () => {
      // Links that are opened from now on work, and so the sessions' own do.
      proxy.freeze();
      await source.sql("UPDATE shop.orders SET note = 'later' WHERE id = 3");
      const session = await opened(behind);
      expect(await errno(session.sql(logStatus))).toBe(1430);
      await reload({ ...config, limits: { ...limits, positionTimeout: "1m" } });
      const other = await opened(behind);
      const reads = Promise.all([session.sql(logStatus), other.value(`SELECT @@GLOBAL.${gtidVariable}`)]);
      expect(await Promise.race([reads, sleep(200, "waiting")])).toBe("waiting");
      proxy.thaw();
      expect(await reads).toEqual([await source.sql(logStatus), await source.gtids()]);
      await expect(opened(behind)).rejects.toThrow(/maxForwardedSessions is 2/);
    });

    testWhere(kind === "mariadb-10.11")("does not let a server that hangs hold up a dump", async () => {
      await noReadersOn(source);
      const client = await rawLogin(behind, CDC);
      await client.ask(encodeCommand(Command.query, "DO 1"));
      proxy.freeze();
      // It is closed, so that it comes back without a session on the server.
      expect(await client.ask(encodeDump({ serverId: 77, flags: 0, file: "", offset: 4 }))).toBeUndefined();
      proxy.thaw();
    });

    test("is told which limit a command is over", async () => {
      const session = await connect(behind, CDC);
      await expect(session.sql(`DO '${"x".repeat(2 ** 20)}'`)).rejects.toThrow(/limits\.maxQuerySize/);
    });

    test("keeps a feed's account from the source, under whatever address", async () => {
      await noReadersOn(source);
      await expect(opened(behind, { user: "hidden", password: "x" })).rejects.toThrow(/never to the source/);
    });

    test("with the source down, answers what the relay can, and later goes on with its settings", async () => {
      const before = await opened(behind);
      proxy.pointAt(undefined);
      proxy.cut();
      await closed(before);
      await eventually(async () => (await behind.status()).source.state !== "streaming");
      const session = await connect(behind, CDC);
      await session.sql("SET time_zone = '+03:00'");
      expect(await session.sql(logStatus)).toEqual(await source.sql(logStatus));
      await expect(session.sql("SELECT * FROM shop.orders")).rejects.toThrow(/not connected to its source/);
      expect(await errno(session.sql("BEGIN"))).toBe(1429);
      proxy.pointAt(source);
      expect(await eventually(() => session.value("SELECT @@time_zone FROM shop.orders"))).toBe("+03:00");
    });

    test("is dropped when a reload changes its login there, and when it idles", async () => {
      await noReadersOn(source);
      const session = await opened(behind);
      const changed = [account(CDC, { forward: { ...READER, password: "wrong-s3cret" } }), USERS[2]];
      await reload({ users: changed });
      await closed(session);
      await noReadersOn(source);
      await expect(opened(behind)).rejects.toThrow(/refused the login with error 1045/);
      expect(behind.log()).not.toContain("s3cret");
      const idle = await opened(behind, DBA);
      expect(await idle.value("SELECT GET_LOCK('idle', 0)")).toBe(1);
      await reload({ users: changed, limits: { idleTimeout: "300ms" } });
      // The wait that had begun has the old limit.
      await errno(idle.sql("DO 1"));
      expect(await source.value("SELECT GET_LOCK('idle', 10)")).toBe(1);
    });
  });
});

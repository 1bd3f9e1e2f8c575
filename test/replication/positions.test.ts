/** What a replica or client is told when it asks the relay for something it has, lacks, or has not got yet. */

import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  connect,
  describeEach,
  eventually,
  MYSQL_KINDS,
  mysqlAtLeast,
  replicaStatus,
  replicateFrom,
  runClient,
  spelled,
  startProxy,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { binlogNames, CREATE_ORDERS, expectSameTables, fatalError, INSERT_ORDER, sourceState } from "./support.ts";

describeEach(["mariadb-11.8", ...MYSQL_KINDS], "a relay whose primary purged its first file", (kind) => {
  let primary, replica, empty, link, relay;

  beforeAll(async () => {
    [primary, replica, empty] = await Promise.all([
      startServer(kind, ["--loose-slave-connections-needed-for-purge=0"]),
      startServer(kind),
      startServer(kind),
    ]);
    await replicateFrom(replica, primary);
    await primary.sql(`${CREATE_ORDERS}; FLUSH BINARY LOGS; ${INSERT_ORDER}; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    await caughtUp(replica, primary);
    await eventually(async () => {
      await primary.sql("PURGE BINARY LOGS TO 'bin.000002'");
      expect(binlogNames(primary.binlogDir)).toEqual(["bin.000002", "bin.000003"]);
    });
    link = await startProxy(primary);
    relay = await startRelay({ source: link });
    await relay.caughtUp(primary);
  });

  test.each([
    ["an unknown file", { file: "other.000001", offset: 4 }, /other\.000001/],
    ["a purged file", { file: "bin.000001", offset: 4 }, /bin\.000001/],
    ["a position past the end of a closed file", { file: "bin.000002", offset: 999_999 }, /past|beyond/i],
    ["a position inside an event", { file: "bin.000002", offset: 30 }, /inside|boundary/i],
    ["purged GTIDs", undefined, /purged/i],
  ])("answers %s with error 1236 and the cause", async (_, position, cause) => {
    await replicateFrom(empty, relay, { position });
    expect(await fatalError(empty)).toEqual({ code: 1236, message: expect.stringMatching(cause) });
  });

  test("answers the mariadb client as the primary does", async () => {
    const ask = async (to, query) => (await runClient("mariadb", ["--batch", "--execute", query], { to })).stdout;
    for (const query of [spelled(kind, "SHOW MASTER STATUS"), "SHOW BINARY LOGS"]) {
      expect(await ask(primary, query)).toContain("bin.000003");
      await eventually(async () => expect(await ask(relay, query)).toBe(await ask(primary, query)), 10_000);
    }
    const [number] = (await primary.value("SELECT VERSION()")).split("-");
    expect(await ask(relay, "SELECT VERSION()")).toContain(`\n${number}`);
  });

  test("refuses a wrong password with error 1045", async () => {
    await expect(connect(relay, { password: "wrong" })).rejects.toMatchObject({ errno: 1045 });
  });

  // mariadb-binlog refuses any server whose version is 8.
  testWhere(!mysqlAtLeast(kind, "8"))("ends a non-blocking dump once it has sent what the primary would", async () => {
    const dump = async (to) => {
      const args = ["--read-from-remote-server", "--to-last-log", "--skip-ssl", "bin.000002"];
      const { code, stdout } = await runClient("mariadb-binlog", args, {
        to,
        kind,
      });
      expect(code).toBe(0);
      // Made-up Rotate events carry the id of the server that sends them.
      return stdout.replace(/server id \d+ +end_log_pos 0 .*Rotate/g, "Rotate");
    };
    const text = await dump(relay);
    expect(text.match(/Xid = /g)).toHaveLength(2);
    expect(text).toBe(await dump(primary));
  });

  test.each([
    ["by GTID", INSERT_ORDER, false],
    ["further on in its last file", INSERT_ORDER, true],
    ["in a later file", `FLUSH BINARY LOGS; ${INSERT_ORDER}`, true],
  ])("lets a replica wait that is ahead of it %s", async (_, write, byPosition) => {
    link.pointAt(undefined);
    link.cut();
    await sourceState(relay, "waiting");
    await replicateFrom(replica, primary);
    await primary.sql(write);
    await caughtUp(replica, primary);

    await replicateFrom(replica, relay, { position: byPosition ? await primary.position() : undefined });
    await eventually(async () =>
      expect((await relay.status()).replicas).toMatchObject([
        { serverId: replica.serverId, mode: byPosition ? "position" : "gtid" },
      ]),
    );
    await primary.sql(INSERT_ORDER);
    link.pointAt(primary);
    await expectSameTables(replica, primary);
    expect(await replicaStatus(replica)).toMatchObject({ Slave_IO_Running: "Yes", Last_IO_Errno: 0 });
  });
});

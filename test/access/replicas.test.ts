/** Real replicas on each kind of link, and what becomes of two with one identity. */

import * as wire from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  checksums,
  describeEach,
  eventually,
  freePort,
  KINDS,
  mysqlAtLeast,
  REPL,
  type Relay,
  replicaStatus,
  replicateFrom,
  runClient,
  type Server,
  startRelay,
  startServer,
  testWhere,
  traits,
} from "../harness/index.ts";
import { globalStatus } from "../replication/support.ts";
import { rawClient, rawLogin } from "./raw-client.ts";

/** MariaDB's clients verify no certificate at 127.0.0.1, ::1 or localhost, but do at any other address. */
const REMOTE = "127.0.0.2";

describeEach(KINDS, "a replica's link", (kind) => {
  let primary: Server;
  let replica: Server;
  let relay: Relay;
  let port: number;

  beforeAll(async () => {
    [primary, replica, port] = await Promise.all([startServer(kind), startServer(kind), freePort()]);
    const sha2 = await primary.value("SELECT SHA2(UNHEX(SHA2('other', 256)), 256)");
    const users = [
      { name: REPL.user, password: REPL.password },
      { name: "sha2", passwordHash: `sha2:${sha2}` },
    ];
    relay = await startRelay({
      source: primary,
      config: { users, listen: [`127.0.0.1:${port}`, `${REMOTE}:${port}`] },
    });
    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id SERIAL, b LONGBLOB)");
    await relay.caughtUp(primary);
  });

  /** Gives the relay's view of the replica, which must have got all the rows on one connection. */
  async function replicate(options: Record<string, string | number | undefined>, sizes = [1, 300_000, 1]) {
    await replica.sql("STOP SLAVE");
    await eventually(async () => (await relay.status()).replicas.length === 0);
    await replicateFrom(replica, { port }, { options });
    await eventually(async () => (await relay.status()).replicas.length === 1);
    const [attached] = (await relay.status()).replicas;
    for (const size of sizes) await primary.sql("INSERT INTO shop.t (b) VALUES (REPEAT('x', ?))", [size]);
    await caughtUp(replica, primary);
    expect(await checksums(replica)).toEqual(await checksums(primary));
    expect((await relay.status()).replicas).toMatchObject([{ connectionId: attached?.connectionId }]);
    return attached;
  }

  testWhere(kind === "mariadb-11.8")(
    "default TLS settings accept the self-signed certificate, and verify it",
    async () => {
      expect(await replicate({ MASTER_HOST: REMOTE, MASTER_SSL: undefined })).toMatchObject({ tls: true });
      expect(await replicaStatus(replica)).toMatchObject({ Master_SSL_Verify_Server_Cert: "Yes" });
      const args = [`--host=${REMOTE}`, "--execute=status"];
      expect((await runClient("mariadb", args, { kind, to: { port } })).output).toMatch(
        /Cipher in use is .*, cert is OK/,
      );
      // The proof needs the native digest, so this failure shows that the client did ask for one.
      const unproven = await runClient("mariadb", args, { kind, to: { port }, user: "sha2", password: "other" });
      expect(unproven.output).toMatch(/ERROR 2026/);
    },
  );

  testWhere(traits(kind).openssl)("TLS works with no certificate configured", async () => {
    expect(await replicate({ MASTER_SSL: 1 })).toMatchObject({ tls: true });
  });

  test("compression works, with an event of over 16 MB, and with semi-sync", async () => {
    await replica.sql("SET GLOBAL slave_compressed_protocol = ON");
    const received = async () => Number((await replica.sql("SHOW GLOBAL STATUS LIKE 'Bytes_received'"))[0]?.Value);
    const before = await received();
    await replicate({}, [1, 17_000_000, 1]);
    expect((await received()) - before).toBeLessThan(1_000_000);
    // With both on, MySQL 5.7.20 loses its connection at every commit, to a real primary too.
    if (!traits(kind).semisync || kind === "mysql-5.7") return;
    await replica.sql("SET GLOBAL rpl_semi_sync_slave_enabled = ON");
    expect(await replicate({}, [1, 1, 300_000, 1, 1])).toMatchObject({ semisync: true });
  });

  testWhere(mysqlAtLeast(kind, "8.0.18"))("a replica that allows only zstd gets it, at any level", async () => {
    await replica.sql("SET GLOBAL slave_compressed_protocol = OFF");
    const before = Number(await globalStatus(replica, "Bytes_received"));
    const zstd = { MASTER_COMPRESSION_ALGORITHMS: "zstd", MASTER_ZSTD_COMPRESSION_LEVEL: 22 };
    expect(await replicate(zstd, [1, 17_000_000, 1, 1])).toMatchObject({ semisync: traits(kind).semisync });
    expect(Number(await globalStatus(replica, "Bytes_received")) - before).toBeLessThan(1_000_000);
    await replicate({ MASTER_COMPRESSION_ALGORITHMS: "zstd,zlib", MASTER_SSL: 1 });
    await replicate({ MASTER_COMPRESSION_ALGORITHMS: "uncompressed" }, [1]);
  });

  test("a replica whose identity another takes gets the error that the primary gives", async () => {
    const uuid = replica.flavour === "mysql" ? await replica.value("SELECT @@server_uuid") : "";
    async function usurp(target: { port: number }) {
      await replicateFrom(replica, target);
      await primary.sql("INSERT INTO shop.t (b) VALUES ('x')");
      await caughtUp(replica, primary);
      const seen = replica.log().length;
      await dump(target, replica.serverId, `@slave_uuid = '${uuid}'`);
      const told = /same .*server_id.*\(server_errno=(\d+)\)/;
      return eventually(() => told.exec(replica.log().slice(seen))?.[1] ?? false);
    }
    expect(await usurp({ port })).toEqual(await usurp(primary));
    expect(relay.log()).toMatch(
      new RegExp(`replica ${replica.serverId} .* attached[^]*replica ${replica.serverId} .* detached`),
    );
  });

  test("the greeting has the primary's version", async () => {
    const version = async (to: { port: number }) => wire.decodeGreeting((await rawClient(to).read()) as Buffer).version;
    expect(await version({ port })).toBe(await version(primary));
  });

  async function dump(target: { port: number }, serverId: number, assignment: string) {
    const client = await rawLogin(target);
    const settings = `SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4, ${assignment}`;
    await client.ask(wire.encodeCommand(wire.Command.query, settings));
    await client.ask(wire.encodeDump({ serverId, flags: 0, ...(await primary.position()) }));
  }
});

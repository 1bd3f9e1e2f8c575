/** The relay as a client: each way of logging in to a real primary, and of protecting the link. */

import { generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  describeEach,
  eventually,
  MYSQL_KINDS,
  mysqlAtLeast,
  type Server,
  sourceUrl,
  startRelay,
  startServer,
  tempDir,
  traits,
} from "../harness/index.ts";
import { type Authority, makeAuthority } from "./certificates.ts";

const PASSWORD = "pässword of more than twenty bytes";
const PLAIN = { tls: { mode: "disabled" } };

async function createUser(primary: Server, user: string, clauses: string) {
  await primary.sql(`CREATE USER ${user} ${clauses}; GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${user}`, [
    PASSWORD,
  ]);
  return sourceUrl(primary, { user, password: PASSWORD });
}

/** Mirrors the primary, and says whether that went over TLS. */
async function pull(primary: Server, url: string, source: object = {}) {
  const relay = await startRelay({ source: url, config: { source } });
  await relay.caughtUp(primary);
  const { tls } = (await relay.status()).source;
  await relay.stop();
  return tls ? "tls" : "plain";
}

async function expectRefusal(url: string, source: object, reason: RegExp) {
  const relay = await startRelay({ source: url, config: { source } });
  await relay.waitForLog(reason);
  expect(relay.log()).not.toContain(PASSWORD);
  await relay.stop();
}

describeEach(["mariadb-11.8"], "logging in to a source", (kind) => {
  let primary: Server;
  let authority: Authority;
  beforeAll(async () => {
    authority = await makeAuthority("authority");
    const { cert, key } = await authority.issue("localhost");
    const tls = [`--ssl-ca=${authority.ca}`, `--ssl-cert=${cert}`, `--ssl-key=${key}`];
    primary = await startServer(kind, [...tls, "--plugin-load-add=auth_ed25519", "--plugin-load-add=auth_parsec"]);
  });

  test.each(["ed25519", "parsec"])("works with %s", async (method) => {
    const url = await createUser(primary, method, `IDENTIFIED VIA ${method} USING PASSWORD(?)`);
    expect(await pull(primary, url, PLAIN)).toBe("plain");
  });

  test("follows the server from one of an account's methods to the next, over TLS by default", async () => {
    const url = await createUser(
      primary,
      "either",
      "IDENTIFIED VIA ed25519 USING PASSWORD('old') OR parsec USING PASSWORD(?)",
    );
    expect(await pull(primary, url)).toBe("tls");
  });

  test("verify-ca checks the authority and not the name", async () => {
    expect(await pull(primary, primary.url, { tls: { mode: "verify-ca", ca: authority.ca } })).toBe("tls");
    const { ca } = await makeAuthority("stranger");
    await expectRefusal(primary.url, { tls: { mode: "verify-ca", ca } }, /TLS with .* failed: .*certificate/);
  });

  test("verify-identity checks the name too, and a client certificate is presented", async () => {
    const url = await createUser(primary, "certified", "IDENTIFIED BY ? REQUIRE SUBJECT '/CN=relay'");
    const tls = { mode: "verify-identity", ca: authority.ca, ...(await authority.issue("relay")) };
    expect(await pull(primary, url.replace("127.0.0.1", "localhost"), { tls })).toBe("tls");
    await expectRefusal(url, { tls }, /TLS with .* failed: .*127\.0\.0\.1/);
  });
});

const WITH_RSA = MYSQL_KINDS.filter((kind) => traits(kind).openssl);

describeEach(WITH_RSA, "logging in to a source with its SHA-256 method", (kind) => {
  const method = mysqlAtLeast(kind, "8") ? "caching_sha2_password" : "sha256_password";
  let primary: Server;
  let url: string;
  let publicKey: string;
  beforeAll(async () => {
    const folder = tempDir();
    const privateKey = join(folder, "private.pem");
    publicKey = join(folder, "public.pem");
    const pair = generateKeyPairSync("rsa", { modulusLength: 2048 });
    writeFileSync(privateKey, pair.privateKey.export({ type: "pkcs1", format: "pem" }));
    writeFileSync(publicKey, pair.publicKey.export({ type: "spki", format: "pem" }));
    const { cert, key } = await (await makeAuthority("authority")).issue("localhost");
    primary = await startServer(kind, [
      // MySQL 8 makes a certificate of its own.
      ...(mysqlAtLeast(kind, "8") ? [] : ["--ssl", `--ssl-cert=${cert}`, `--ssl-key=${key}`]),
      `--${method}-private-key-path=${privateKey}`,
      `--${method}-public-key-path=${publicKey}`,
    ]);
    url = await createUser(primary, "sha", `IDENTIFIED WITH ${method} BY ?`);
  });

  /** Empties MySQL 8's cache, so that the password itself must be sent. */
  const pullCold = (source: object) => primary.sql("FLUSH PRIVILEGES").then(() => pull(primary, url, source));

  test("works inside TLS, compressed", async () => {
    expect(await pullCold({ tls: { mode: "required" }, compress: true })).toBe("tls");
  });

  test("works with the RSA key that the server sends, and with a configured one", async () => {
    expect(await pullCold(PLAIN)).toBe("plain");
    expect(await pullCold({ ...PLAIN, publicKey })).toBe("plain");
  });
});

describeEach(["mariadb-10.11"], "reaching a source", (kind) => {
  let primary: Server;
  beforeAll(async () => {
    const semisync = [
      "--rpl-semi-sync-master-enabled",
      "--rpl-semi-sync-master-timeout=100000",
      "--rpl-semi-sync-master-wait-no-slave=0",
    ];
    primary = await startServer(kind, ["--skip-ssl", "--bind-address=127.0.0.1,::1", ...semisync]);
  });

  test("a mode that requires TLS refuses a source without it", async () => {
    await expectRefusal(primary.url, { tls: { mode: "required" } }, /does not offer TLS/);
  });

  test("works over a Unix socket and over IPv6", async () => {
    expect(await pull(primary, `${primary.url}?socket=${primary.socket}`)).toBe("plain");
    expect(await pull(primary, primary.url.replace("127.0.0.1", "[::1]"))).toBe("plain");
  });

  test("a compressed link carries semi-sync's acks and an event of over 16 MB", async () => {
    const relay = await startRelay({
      source: primary,
      config: { source: { compress: true, plugins: [{ semisync: {} }] } },
    });
    const status = async (name: string) => Number((await primary.sql("SHOW GLOBAL STATUS LIKE ?", [name]))[0]?.Value);
    await eventually(async () => (await status("Rpl_semi_sync_master_clients")) === 1);
    const [acked, sent] = [await status("Rpl_semi_sync_master_yes_tx"), await status("Bytes_sent")];

    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (b LONGBLOB)");
    for (const size of [1, 100, 17_000_000, 1]) await primary.sql("INSERT INTO shop.t VALUES (REPEAT('x', ?))", [size]);
    await relay.caughtUp(primary);

    expect((await status("Rpl_semi_sync_master_yes_tx")) - acked).toBe(6);
    expect((await status("Bytes_sent")) - sent).toBeLessThan(1_000_000);
    // Past the format description, whose in-use flag differs.
    const events = (folder: string) => readFileSync(join(folder, "bin.000001")).subarray(256);
    expect(events(relay.mirrorDir).equals(events(primary.binlogDir))).toBe(true);
    expect((await relay.status()).source.connections).toBe(1);
  });
});

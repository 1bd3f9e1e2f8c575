/** Who gets in: passwords, hashes, hosts, TLS and certificates, tried with real clients. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as wire from "@binrelay/protocol/wire";
import type { ConnectionOptions } from "mysql2";
import { beforeAll, expect, test } from "vitest";
import {
  connect,
  describeEach,
  freePort,
  REPL,
  type Relay,
  runClient,
  type Server,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { type Authority, makeAuthority, pem } from "./certificates.ts";
import { loginRequest, outcome, rawClient } from "./raw-client.ts";

const password = "pässword";

describeEach(["mariadb-10.11"], "accounts", (kind) => {
  let primary: Server;
  let relay: Relay;
  let authority: Authority;
  let socketPath: string;
  let port: number;
  let config: Record<string, unknown> & { users: object[] };

  beforeAll(async () => {
    [primary, authority, port] = await Promise.all([startServer(kind), makeAuthority("authority"), freePort()]);
    socketPath = join(tempDir(), "relay.sock");
    const sha2 = await primary.value("SELECT SHA2(UNHEX(SHA2(?, 256)), 256)", [password]);
    config = {
      listen: [`127.0.0.1:${port}`, `[::1]:${port}`, socketPath],
      tls: { ca: authority.ca, ...(await authority.issue("relay", "IP:127.0.0.1")) },
      limits: { maxFailedLogins: 1000 },
      users: [
        { name: REPL.user, password: REPL.password },
        { name: "plain", password },
        { name: "native", passwordHash: await primary.value("SELECT PASSWORD(?)", [password]) },
        { name: "sha2", passwordHash: `sha2:${sha2}` },
        { name: "near", password, hosts: ["127.0.1.0/24", "::1"] },
        { name: "secure", password, requireTls: true },
        { name: "certified", password, requireClientCertificate: true },
      ],
    };
    relay = await startRelay({ source: primary, config });
    await relay.caughtUp(primary);
  });

  /** `in`, or the error's number or code. */
  async function attempt(user: string, options: ConnectionOptions = {}) {
    try {
      await (await connect({ port }, { user, password, ...options })).value("SELECT 1");
      return "in";
    } catch (error) {
      const { errno, code } = error as { errno?: number; code?: string };
      return errno ?? code;
    }
  }

  async function client(user: string, ...args: string[]) {
    const options = { to: { port }, user, password };
    return (
      await runClient("mariadb", ["--batch", "--skip-column-names", "--execute=SELECT 41", ...args], options)
    ).output.trim();
  }

  const trusting = () => ({ ca: readFileSync(authority.ca, "utf8") });

  test.each(["plain", "native", "sha2"])("%s takes its password and no other", async (user) => {
    const guesses = [password, "password", ""];
    expect(await Promise.all(guesses.map((guess) => attempt(user, { password: guess })))).toEqual(["in", 1045, 1045]);
  });

  test.each(["mysql_native_password", "caching_sha2_password", "sha256_password", "client_ed25519"])(
    "a client may open with %s",
    async (method) => {
      const users = ["plain", "native", "sha2"];
      expect(await Promise.all(users.map((user) => client(user, `--default-auth=${method}`)))).toEqual([
        "41",
        "41",
        "41",
      ]);
    },
  );

  test("an unknown user is answered as the primary answers a wrong password", async () => {
    const denied = async (to: { port: number }, user: string) =>
      (await runClient("mariadb", [], { to, user, password: "wrong" })).output.replace(user, "USER");
    const expected = await denied(primary, REPL.user);
    expect(expected).toContain("1045 (28000)");
    expect([await denied({ port }, "plain"), await denied({ port }, "nobody")]).toEqual([expected, expected]);
  });

  test("some unknown users are asked to switch method, as some known ones are, and always the same ones", async () => {
    const firstReply = async (user: string) => {
      const raw = rawClient({ port });
      return outcome(await raw.ask(loginRequest(await raw.read(), { user, password: "wrong" }), 1));
    };
    const names = Array.from({ length: 120 }, (_, index) => `stranger${index}`);
    const replies = await Promise.all(names.map(firstReply));
    expect(new Set(replies)).toEqual(new Set([await firstReply("native"), await firstReply("sha2")]));
    expect(await Promise.all(names.map(firstReply))).toEqual(replies);
  });

  test("hosts limit where an account may come from", async () => {
    const from = async (address: string) => {
      const raw = rawClient({ port }, address);
      return outcome(await raw.ask(loginRequest(await raw.read(), { user: "near", password }), 1));
    };
    expect([await from("127.0.1.9"), await from("127.0.2.9")]).toEqual(["ok", 1045]);
    expect([await attempt("near", { host: "::1" }), await attempt("near", { socketPath })]).toEqual(["in", 1045]);
    await relay.waitForLog(/"near": not among the account's hosts/);
  });

  test("an account can require TLS, and a client can verify the relay", async () => {
    expect([await attempt("secure"), await attempt("secure", { ssl: trusting() })]).toEqual([1045, "in"]);
    expect(await client("secure", `--ssl-ca=${authority.ca}`, "--ssl-verify-server-cert", "--compress")).toBe("41");
  });

  test("an account can require a certificate from the relay's authority", async () => {
    const own = pem(await authority.issue("replica"));
    const foreign = pem(await (await makeAuthority("authority")).issue("replica"));
    const outcomes = [own, foreign, {}].map((material) =>
      attempt("certified", { ssl: { ...trusting(), ...material } }),
    );
    expect(await Promise.all([...outcomes, attempt("certified")])).toEqual(["in", 1045, 1045, 1045]);
  });

  test("the greeting has the primary's version, and says MariaDB as the primary does", async () => {
    const greeting = async (to: { port: number }) => {
      const { version, capabilities } = wire.decodeGreeting((await rawClient(to).read()) as Buffer);
      return [version, capabilities & wire.Capability.mysql];
    };
    expect(await greeting({ port })).toEqual(await greeting(primary));
  });

  test("no password or hash is logged or shown", async () => {
    await attempt("plain", { password: "a-wrong-guess" });
    const shown = relay.log() + JSON.stringify(await relay.status());
    expect(shown).toContain("wrong password");
    const hash = String(await primary.value("SELECT PASSWORD(?)", [password]));
    for (const secret of [password, REPL.password, "a-wrong-guess", hash.slice(1)]) expect(shown).not.toContain(secret);
  });

  test("a reload takes new accounts and certificates, and drops only the connections whose account changed", async () => {
    const [kept, changed, removed] = await Promise.all(
      ["native", "plain", "sha2"].map((user) => connect({ port }, { user, password })),
    );
    const next = await makeAuthority("next");
    const users = [config.users[0], config.users[2], { name: "plain", password: "rotated" }];
    relay.writeConfig({ ...config, users, tls: await next.issue("relay", "IP:127.0.0.1") });
    relay.signal("SIGHUP");
    await relay.waitForLog(/dropping sha2/);
    await relay.waitForLog(/dropping plain/);

    expect(await kept?.value("SELECT 1")).toBe(1);
    await expect(changed?.value("SELECT 1")).rejects.toThrow();
    await expect(removed?.value("SELECT 1")).rejects.toThrow();
    const ssl = { ca: readFileSync(next.ca, "utf8") };
    expect([await attempt("plain"), await attempt("plain", { password: "rotated", ssl })]).toEqual([1045, "in"]);
  });

  test("the socket file of a killed relay does not stop the next", async () => {
    await relay.kill();
    await relay.restart({ config });
    await relay.waitForLog(`listening on ${socketPath}`);
    expect(await attempt("native", { socketPath })).toBe("in");
  });
});

// biome-ignore-all lint/suspicious/noTemplateCurlyInString: configurations have variables of their own

import { dirname, join } from "node:path";
import { Effect, Redacted } from "effect";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { makeSelfSigned } from "../net/index.ts";
import { commandSettings, dataDirOf, settingsFrom } from "./index.ts";
import { configFile, load, loadSettings, mistakeIn, SOURCE } from "./testing/files.ts";

afterEach(() => void vi.unstubAllEnvs());

const sourcePassword = (settings) => Redacted.value(settings.source.endpoints[0].password);
const userPassword = (settings) => Redacted.value(settings.server.accounts[0].password);

test("a source alone gives a loopback relay whose one account is the source's", async () => {
  const settings = await load(SOURCE);
  expect(settings).toMatchObject({
    durability: "fsync",
    http: undefined,
    source: { from: "oldest", endpoints: [{ address: { host: "db1", port: 3306 }, tls: { mode: "preferred" } }] },
    server: { listen: [{ host: "127.0.0.1", port: 3307 }], accounts: [{ name: "repl", admin: false }] },
  });
  expect(userPassword(settings)).toBe("pw");
});

test("an emptied list of users lets nobody in", async () => {
  expect((await load(`${SOURCE}users:\n`)).server.accounts).toEqual([]);
});

test("paths are relative to the file", async () => {
  const pem = makeSelfSigned();
  const file = configFile(`${SOURCE}dataDir: store\nlisten: ./relay.sock\ntls: { cert: tls/c.pem, key: tls/k.pem }`, {
    "tls/c.pem": pem.cert,
    "tls/k.pem": pem.key,
  });
  expect(await Effect.runPromise(loadSettings(file))).toMatchObject({
    dataDir: join(dirname(file), "store"),
    server: { listen: [{ path: join(dirname(file), "relay.sock") }], tls: { cert: pem.cert } },
  });
});

test("the data directory can be read without the secrets", async () => {
  const file = configFile("source: { urls: ['${NOT_SET_ANYWHERE}'] }\ndataDir: 2024");
  expect(await Effect.runPromise(dataDirOf(file))).toBe(join(dirname(file), "2024"));
});

test("a feed has the relay's retention unless it has its own", async () => {
  const { feeds } = await load(
    `${SOURCE}retention: { maxAge: 1d }\nfeeds:\n  a: { plugins: [] }\n  b: { plugins: [], retention: { maxSize: 5MB } }`,
  );
  expect(feeds.map((feed) => feed.retention)).toEqual([{ maxAgeMs: 86_400_000 }, { maxBytes: 5_000_000 }]);
});

describe("as people save it", () => {
  const text = `${SOURCE}users:\n  - name: zoë\n    password: pässwörd\n`;
  const utf16 = (content) => Buffer.from(content, "utf16le");
  test.each([
    ["a byte-order mark", `\ufeff${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["UTF-16", utf16(`\ufeff${text}`)],
    ["UTF-16 without a mark", utf16(text)],
    ["big-endian UTF-16", utf16(`\ufeff${text}`).swap16()],
    [
      "JSON with tabs",
      JSON.stringify({ source: { urls: "mysql://a@b" }, users: [{ name: "zoë", password: "pässwörd" }] }, null, "\t"),
    ],
  ])("%s", async (_, content) => {
    const settings = await load(content);
    expect([settings.server.accounts[0].name, userPassword(settings)]).toEqual(["zoë", "pässwörd"]);
  });

  test.each([
    ["Current", "current"],
    ["db1-bin.000042", "db1-bin.000042"],
    ["0-1-5, 2-1-9", "0-1-5, 2-1-9"],
    ["3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5:tag:3", "3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5:tag:3"],
  ])("from: %s", async (written, meant) => {
    expect((await load(`${SOURCE}  from: ${written}`)).source.from).toBe(meant);
  });

  test("a legacy code page is refused, with its line", async () => {
    expect(await mistakeIn(Buffer.from(text, "latin1"))).toContain("line 4 is not valid UTF-8");
  });

  test.each(["007", "12345678901234567890123", "1e3", "0x1F", "1.50", "True"])("the password %s", async (password) => {
    expect(userPassword(await load(`${SOURCE}users: [{ name: a, password: ${password} }]`))).toBe(password);
  });

  test.each([
    ["p@ss:w/rd?#[x]", "p@ss:w/rd?#[x]"],
    ["p%40ss%C3%A9", "p@ssé"],
    ["100%", "100%"],
  ])("%s in a URL", async (written, meant) => {
    const settings = await load(`source: { urls: ["mysql://repl:${written}@[::1]:3310"] }`);
    expect([sourcePassword(settings), settings.source.endpoints[0].address]).toEqual([
      meant,
      { host: "::1", port: 3310 },
    ]);
  });

  test.each([
    ["1GB", 1e9, "7d", 604_800_000],
    ["1 GiB", 2 ** 30, "7 days", 604_800_000],
    ["1.5g", 1.5 * 2 ** 30, "90 Minutes", 5_400_000],
    ["4096", 4096, "1w", 604_800_000],
  ])("%s is %d bytes, and %s is %d ms", async (size, maxBytes, age, maxAgeMs) => {
    const { retention } = await load(`${SOURCE}retention: { maxSize: ${size}, maxAge: ${age} }`);
    expect(retention).toEqual({ maxBytes, maxAgeMs });
  });
});

describe("variables", () => {
  test("any password reaches the source unchanged", async () => {
    const file = configFile('source: { urls: ["mysql://repl:${PW}@db1:3306?tls=required"] }');
    const unit = fc.constantFrom(..."@:/?#%${}&=41aé \"'\\\n", "%41", "${PW}");
    await fc.assert(
      fc.asyncProperty(fc.string({ unit }), async (password) => {
        vi.stubEnv("PW", password);
        expect(sourcePassword(await Effect.runPromise(loadSettings(file)))).toBe(password);
      }),
      { seed: 7, numRuns: 200 },
    );
  });

  test("give numbers, booleans, defaults, files and a literal", async () => {
    vi.stubEnv("ID", "42");
    const settings = await load(
      'source: { urls: "mysql://a@b", password: "${file:secret}", compress: "${ZIP:-true}" }\nserverId: ${ID}\nusers: [{ name: a, password: "$${ID}$1" }]',
      { secret: "from a file\r\n" },
    );
    expect(settings).toMatchObject({ serverId: 42, source: { endpoints: [{ compress: true }] } });
    expect([sourcePassword(settings), userPassword(settings)]).toEqual(["from a file", "${ID}$1"]);
  });
});

describe("flags", () => {
  const source = ["mysql://repl:pw@db1"];

  test("filter before they rewrite, in a feed that the one account reads", async () => {
    const flags = { source, rewriteDb: ["shop:copy"], include: ["shop"], semisync: true };
    expect(await Effect.runPromise(commandSettings(undefined, flags))).toMatchObject({
      source: { plugins: [{ name: "semisync" }] },
      feeds: [{ name: "default", plugins: [{ name: "filter" }, { name: "rewrite" }] }],
      server: { accounts: [{ name: "repl", feed: "default" }] },
    });
  });

  test("override a file, with paths from the working directory", async () => {
    const file = configFile(`${SOURCE}listen: 1111\nhttp: 0.0.0.0:9307`);
    const settings = await Effect.runPromise(commandSettings(file, { listen: ["2222"], dataDir: "d", httpToken: "t" }));
    expect(settings).toMatchObject({
      dataDir: join(process.cwd(), "d"),
      server: { listen: [{ port: 2222 }] },
      http: { address: { host: "0.0.0.0" } },
    });
  });

  test.each([
    [{ listen: ["nowhere"] }, /^--listen: expected HOST:PORT/],
    [{ source: ["repl:pw@db1"] }, /^--source: expected mysql:/],
    [{ http: "0.0.0.0:1" }, /^--http: .*--http-token/],
    [{ exclude: ["a.b.c"] }, /^--exclude: /],
    [{ rewriteDb: ["shop"] }, /^--rewrite-db: expected FROM:TO/],
    [{ logLevel: "loud" }, /^--log-level: expected debug or info/],
  ])("a mistake names its flag: %j", async (flags, message) => {
    const error = await Effect.runPromise(Effect.flip(commandSettings(undefined, { source, ...flags })));
    expect(error.message).toMatch(message);
  });
});

test("an object's text is taken literally, and its mistakes name their keys", async () => {
  const source = { urls: ["mysql://a@b"], password: "${HOME}" };
  expect(sourcePassword(await Effect.runPromise(settingsFrom({ source, http: undefined })))).toBe("${HOME}");
  const error = await Effect.runPromise(Effect.flip(settingsFrom({ source, limits: { maxConnections: 0 } })));
  expect(error.message).toBe("limits.maxConnections: expected a number from 1 to 1000000");
});

// biome-ignore-all lint/suspicious/noTemplateCurlyInString: configurations have variables of their own

import { Effect } from "effect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { makeSelfSigned } from "../net/index.ts";
import { ConfigError } from "./index.ts";
import { configFile, loadSettings, mistakeIn, SOURCE } from "./testing/files.ts";

test.each([
  ["datadir: x", '3: datadir: unknown key; did you mean "dataDir"?'],
  ["retention:\n  max_age: 1d", '4: retention.max_age: unknown key; did you mean "maxAge"?'],
  ["http:\n  listen: 9307\n  tokn: x", '5: http.tokn: unknown key; did you mean "token"?'],
  ["  from: oldest.", "3: source.from: expected oldest, current, a file name"],
  ["dataDir:\u00a0x", "3:1: not valid YAML: this line has a no-break space"],
  ["```", "3:1: not valid YAML: remove the Markdown fence"],
  ["durability: always", "3: durability: expected fsync or write"],
  ["retention:\n  maxAge: 7", "4: retention.maxAge: expected a duration above zero with its unit"],
  ["retention:\n  maxSize: 1,5GB", "4: retention.maxSize: expected a size above zero"],
  ["limits: { idleTimeout: 30d }", "3: limits.idleTimeout: expected a duration from 1ms to 24 days"],
  ["serverId: 4294967296", "3: serverId: expected a number from 1 to 4294967295"],
  ["listen: 127.0.0.1:70000", "3: listen: expected HOST:PORT"],
  ["http: 0.0.0.0:9307", "3: http: an address other than loopback needs http.token"],
  ["users:\n  - password: x", "4: users[0].name: this key is required"],
  ["users:\n  - name: a", "4: users[0].password: expected either password or passwordHash"],
  ["users:\n  - { name: a, password: x }\n  - { name: a, password: y }", "5: users[1].name: another user has"],
  ["users:\n  - { name: a, password: x, hosts: ['%'] }", "4: users[0].hosts: expected IP addresses"],
  ["users:\n  - name: a\n    password: x\n    feed:", "6: users[0].feed: has no value; expected text"],
  ["feeds: { shop: { plugins: [] } }\nusers: [{ name: a, password: x, feed: shp }]", 'did you mean "shop"?'],
  ["feeds:\n  ../x: { plugins: [] }", "4: feeds.../x: expected a name of up to 64"],
  ["feeds:\n  a: { plugins: [] }\n  A: { plugins: [] }", "5: feeds.A: another feed's name differs only in case"],
  ["dataDir: ${NOT_SET_ANYWHERE}", "3: dataDir: the environment variable NOT_SET_ANYWHERE is not set"],
  ["dataDir: ${file:gone}", "3: dataDir: cannot read gone: no such file"],
  ["tls: { cert: relay.yaml }", "3: tls.cert: expected a certificate, in PEM"],
  ["dataDir: a\ndataDir: b", "4:1: not valid YAML: this key is given twice"],
  ["retention:\n\tmaxAge: 1d", "4:1: not valid YAML: indent with spaces"],
])("%j", async (text, expected) => {
  expect(await mistakeIn(SOURCE + text)).toContain(expected);
});

test("an empty file asks for a source", async () => {
  expect(await mistakeIn("")).toBe("relay.yaml:1: source: this key is required");
});

test("a source without a password does not open the relay to the network", async () => {
  expect(await mistakeIn("source: { urls: mysql://root@db1 }\nlisten: 0.0.0.0:3307")).toContain("anyone could read");
});

test("a key must be its certificate's", async () => {
  const files = { c: makeSelfSigned().cert, k: makeSelfSigned().key };
  expect(await mistakeIn(`${SOURCE}tls: { cert: c, key: k }`, files)).toContain("not the key of that certificate");
});

test.each([
  'source: { urls: ["mysql://repl:hunter2@db1:port"] }',
  'source: { urls: ["mysql://repl:hunter2"] }',
  'source: { urls: ["mysql://repl:hunter2@db1]}',
  "source:\n  mysql://repl:hunter2@db1: x",
  ...["*hunter2", "!hunter2", "&hunter2", "@hunter2", "[hunter2]", "ab,hunter2", '"\\hunter2"', "'${hunter2'"].map(
    (password) => `${SOURCE}users: [{ name: a, password: ${password} }]`,
  ),
  `${SOURCE}users: [{ name: a, password:hunter2 }]`,
  `${SOURCE}users: [{ name: a, passwordHash: hunter2 }]`,
  `${SOURCE}tls: { key: hunter2 }`,
])("no secret is quoted from %j", async (text) => {
  const message = await mistakeIn(text);
  expect(message).toMatch(/^relay\.yaml:\d+/);
  expect(message).not.toContain("unter2");
});

test("a damaged file loads or gives a ConfigError, and nothing else", async () => {
  const text = `${SOURCE}retention: &r { maxAge: 7d }\nfeeds:\n  a: { plugins: [filter: { include: [x] }], retention: *r }\nusers:\n  - { name: a, password: b }\n`;
  const edit = fc.tuple(fc.nat(text.length), fc.nat(6), fc.constantFrom(..."{}[]:,&*!-?#'\"\n ", "", "<<: ", "~"));
  await fc.assert(
    fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 3 }), async (edits) => {
      const damaged = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), text);
      const outcome = await Effect.runPromise(Effect.catch(loadSettings(configFile(damaged)), Effect.succeed));
      expect(outcome instanceof ConfigError || outcome.source.endpoints.length > 0).toBe(true);
    }),
    { seed: 11, numRuns: 200 },
  );
});

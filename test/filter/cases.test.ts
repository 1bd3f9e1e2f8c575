/** What the random workload leaves out: halts, character sets, the source's case rule, and archives. */

import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  caughtUp,
  describeEach,
  eventually,
  KINDS,
  mysqlAtLeast,
  REPL,
  type Relay,
  replicateFrom,
  runClient,
  type Server,
  startRelay,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { bytesOf, contents, feedFiles, occurrences } from "./contents.ts";

const PLUGINS = [
  { filter: { include: ["Shop"], exclude: ["shop.cards", "shop.café", "shop.表", "shop.昞", "shop.功"] } },
  { filter: { dropOperations: ["delete", "truncate"] } },
  {
    rewrite: {
      databases: { SHOP: "copy" },
      tables: { "shop.thé": "tea", "shop.チ": "ソ", "shop.乣": "乗", "shop.亡": "許" },
    },
  },
];

describeEach(KINDS, "filter and rewrite", (kind) => {
  let primary: Server;
  let replica: Server;
  let relay: Relay;

  beforeAll(async () => {
    [primary, replica] = await Promise.all([
      startServer(kind, ["--lower-case-table-names=1"]),
      startServer(kind, ["--lower-case-table-names=1"]),
    ]);
    relay = await startRelay({
      source: primary,
      config: {
        feeds: { part: { plugins: PLUGINS } },
        users: [{ name: REPL.user, password: REPL.password, feed: "part" }],
      },
    });
    await primary.sql(`CREATE DATABASE shop; USE shop; SET binlog_format = STATEMENT;
      CREATE TABLE cards (v VARCHAR(40)); INSERT cards VALUES ('SECRET')`);
    await relay.caughtUp(primary);
    await replicateFrom(replica, relay);
  });

  async function values(table: string): Promise<unknown[]> {
    await relay.caughtUp(primary);
    await caughtUp(replica, primary);
    return (await replica.sql("SELECT v FROM copy.?? ORDER BY v", [table])).map(({ v }) => v);
  }

  const halt = () => eventually(async () => (await relay.status()).feeds[0]?.halt ?? false);
  const resume = (...flags: string[]) => binrelay(["feed", "resume", "part", "--data-dir", relay.dataDir, ...flags]);

  test("halt before kept rows that are computed from an excluded table, until the operator drops them", async () => {
    await primary.sql("CREATE TABLE halted (v VARCHAR(40))");
    const before = await primary.gtids();
    await primary.sql(`BEGIN; INSERT halted VALUES ('before'); INSERT halted SELECT v FROM cards;
      INSERT halted VALUES ('after'); COMMIT`);
    const number = /\d+$/.exec(await primary.gtids())?.[0];
    expect(await halt()).toMatchObject({
      plugin: "filter",
      transaction: expect.stringMatching(`[-:]${number}$`),
      statement: "INSERT halted SELECT v FROM cards",
      reason: expect.stringContaining("computes rows of shop.halted from shop.cards"),
    });
    expect((await relay.status()).feeds[0]?.log.gtids).toBe(before);

    expect((await resume("--drop")).code).toBe(0);
    expect(await values("halted")).toEqual(["after", "before"]);
  });

  test("halt at a rename across the line, also after a restart, until the operator keeps it", async () => {
    await primary.sql("CREATE TABLE gone (v INT); CREATE DATABASE old; RENAME TABLE gone TO old.gone");
    expect(await halt()).toMatchObject({ reason: expect.stringContaining("old.gone, which is excluded") });
    await relay.restart();
    await halt();

    await replica.sql("SET sql_log_bin = 0; CREATE DATABASE old");
    expect((await resume("--keep")).code).toBe(0);
    await caughtUp(replica, primary);
    expect(Object.keys(await contents(replica)).filter((key) => key.endsWith("gone"))).toEqual(["table old.gone"]);
  });

  // In MySQL 8 a DROP that fails drops nothing.
  testWhere(!mysqlAtLeast(kind, "8"))("cut down a DROP that failed on the source over an excluded entry", async () => {
    await primary.sql("CREATE TABLE doomed (v INT); CREATE VIEW seen AS SELECT 1");
    await expect(primary.sql("DROP TABLE doomed, old.absent")).rejects.toThrow("absent");
    await expect(primary.sql("DROP VIEW seen, old.absent")).rejects.toThrow("absent");
    await primary.sql("CREATE TABLE doomed (v INT); CREATE TABLE seen (v INT); INSERT seen VALUES (1)");
    expect(await values("seen")).toEqual([1]);
  });

  test("match names in any case, as this source does", async () => {
    await primary.sql(
      "CREATE TABLE SHOP.Mixed (v INT); INSERT sHoP.MIXED VALUES (1); INSERT Shop.CARDS VALUES ('SECRET')",
    );
    expect(await values("mixed")).toEqual([1]);
  });

  test.each([
    // In Shift JIS, the second byte of 表 and ソ is a backslash, and that of チ a backtick. Likewise in the next two.
    { charset: "sjis", excluded: "\x95\x5c", kept: "\x83\x60", renamed: "ソ", value: "表" },
    { charset: "gbk", excluded: "\x95\x5c", kept: "\x81\x60", renamed: "乗", value: "昞" },
    { charset: "big5", excluded: "\xa5\x5c", kept: "\xa4\x60", renamed: "許", value: "功" },
    { charset: "latin1", excluded: "caf\xe9", kept: "th\xe9", renamed: "tea", value: "café" },
  ])("read and write names in $charset", async ({ charset, excluded, kept, renamed, value }) => {
    const script = `SET binlog_format = STATEMENT; CREATE TABLE \`${excluded}\` (v TEXT) COMMENT 'SECRET';
      CREATE TABLE \`${kept}\` (v TEXT); INSERT ${excluded} VALUES ('SECRET');
      INSERT ${kept} SELECT '${excluded}' FROM (SELECT 1) x LEFT JOIN shop.\`${kept}\` ON 0;
      SET binlog_format = ROW; INSERT ${excluded} VALUES ('SECRET');`;
    const result = await runClient("mariadb", [`--default-character-set=${charset}`, "shop"], {
      to: primary,
      user: "root",
      input: Buffer.from(script, "latin1"),
    });
    expect(result.output).toBe("");
    expect(await values(renamed)).toEqual([value]);
  });

  test.each(["ROW", "STATEMENT"])("keep what is deleted or truncated in %s format", async (format) => {
    const table = `archive_${format.toLowerCase()}`;
    await primary.sql(`SET binlog_format = ${format}; CREATE TABLE ${table} (v INT PRIMARY KEY);
      BEGIN; INSERT ${table} VALUES (1), (2); DELETE FROM ${table} WHERE v = 1; COMMIT;
      UPDATE ${table} SET v = 3 WHERE v = 2; TRUNCATE ${table}; INSERT ${table} VALUES (4); DELETE FROM ${table}`);
    expect(await values(table)).toEqual([1, 3, 4]);
  });

  test("let nothing excluded into the feed's files", () => {
    expect(occurrences(bytesOf(feedFiles(relay, "part")), ["SECRET", "cards"])).toEqual([]);
  });
});

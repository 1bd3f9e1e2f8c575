/** The stock programs and two Node clients, against the relay. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import ZongJi from "@vlasky/zongji";
import { createConnection } from "mysql2";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import {
  connect,
  describeEach,
  type Endpoint,
  eventually,
  HOST,
  hasMysqlPrograms,
  isMariadb,
  KINDS,
  mysqlAtLeast,
  REPL,
  runClient,
  runMysqlProgram,
  startClient,
  tempDir,
  testWhere,
} from "../harness/index.ts";
import { FILES, type Pair, rotate, startWithHistory } from "./history.ts";

const IN_USE_FLAG_AT = 21;

function binlogFile(path: string): Buffer {
  const bytes = readFileSync(path);
  bytes.writeUInt8(bytes.readUInt8(IN_USE_FLAG_AT) & ~1, IN_USE_FLAG_AT);
  return bytes;
}

describeEach(KINDS, "clients of the relay", (kind) => {
  const mariadb = isMariadb(kind);
  // It refuses any server whose version is 8.
  const testMariadbBinlog = testWhere(!mysqlAtLeast(kind, "8"));
  let pair: Pair;
  beforeAll(async () => {
    pair = await startWithHistory(kind);
  });

  async function run(program: Parameters<typeof runClient>[0], args: string[], to: Endpoint = pair.relay) {
    const { code, stdout, output } = await runClient(program, args, { kind, to });
    expect(code, output).toBe(0);
    return stdout;
  }

  test("mariadb runs queries and its own commands, and carries on after an error", async () => {
    const { file, offset } = await pair.primary.position();
    const input = "use shop\nstatus\nDROP TABLE items;\nSHOW MASTER STATUS\\G\nSELECT DATABASE();\n";
    const { stdout, stderr } = await runClient("mariadb", ["--force"], { kind, to: pair.relay, input });
    expect(stdout).toContain(`${await pair.primary.value("SELECT VERSION()")} binrelay`);
    expect(stdout).toMatch(/Current user:\s+repl@127\.0\.0\.1[\s\S]*Uptime:/);
    expect(stdout).toMatch(new RegExp(`File: ${file}\\s+Position: ${offset}\\n[\\s\\S]*DATABASE\\(\\)\\nshop\\n$`));
    expect(stderr.match(/^ERROR \d+/gm)).toEqual(["ERROR 1235"]);
  });

  test("mariadb-admin pings, reports and kills", async () => {
    const victim = await connect(pair.relay);
    const id = String(victim.connection.threadId);
    const output = await run("mariadb-admin", ["ping", "status", "version", "variables", "extended-status", "proc"]);
    for (const expected of [/is alive/, /^Uptime: \d+ +Threads: \d+/m, /binlog_format +\| ROW/, /Threads_connected/]) {
      expect(output).toMatch(expected);
    }
    expect(output).toMatch(new RegExp(`\\| ${id} +\\| repl .*Sleep`));
    await run("mariadb-admin", ["kill", id]);
    await expect(victim.sql("SELECT 1")).rejects.toThrow();
  });

  testMariadbBinlog("mariadb-binlog prints what it prints from the primary", async () => {
    const ranges = [
      ["--to-last-log", "bin.000001"],
      ["bin.000002", "bin.000003"],
    ];
    if (mariadb) ranges.push([`--start-position=0-${pair.primary.serverId}-4`, "--to-last-log", "bin.000001"]);
    for (const range of ranges) {
      // It saves the file of a LOAD DATA under a new name each time, and prints the id of whoever made up an event.
      const print = async (from: Endpoint): Promise<string> =>
        (await run("mariadb-binlog", ["-R", "-v", `--local-load=${tempDir()}`, ...range], from))
          .replace(/INFILE '.*?'/g, "INFILE")
          .replace(/^#700101.*/gm, "");
      const expected = await print(pair.primary);
      expect(expected).toContain("last but one");
      expect(await print(pair.relay)).toBe(expected);
    }
  });

  testMariadbBinlog("mariadb-binlog --raw --stop-never copies the files, and follows a rotation", async () => {
    const folder = tempDir();
    const args = ["-R", "--raw", "--stop-never", `--result-file=${folder}/`, "bin.000001"];
    const copier = await startClient("mariadb-binlog", args, { kind, to: pair.relay });
    await eventually(() => readFileSync(join(folder, "bin.000003")));
    await pair.primary.sql("INSERT INTO shop.items VALUES (70, 'live')");
    await rotate(pair.primary);
    await eventually(() => readFileSync(join(folder, "bin.000004")));
    for (const file of FILES) {
      expect(binlogFile(join(folder, file)).equals(binlogFile(join(pair.primary.binlogDir, file))), file).toBe(true);
    }
    expect(copier.running()).toBe(true);
  });

  testWhere(hasMysqlPrograms(kind))(
    "mysql and mysqlbinlog print what they print from the primary, over zstd",
    async () => {
      const print = async (from: Endpoint, program: "mysql" | "mysqlbinlog", ...args: string[]) => {
        const { code, stdout, output } = await runMysqlProgram(
          program,
          ["--compression-algorithms=zstd", ...args],
          from,
        );
        expect(code, output).toBe(0);
        return stdout.replace(/INFILE '.*?'/g, "INFILE").replace(/^#700101.*/gm, "");
      };
      for (const [expected, program, ...args] of [
        ["bin.000003", "mysql", "--execute=SHOW BINARY LOGS"],
        ["last but one", "mysqlbinlog", "-R", "-v", `--local-load=${tempDir()}`, "--to-last-log", "bin.000001"],
      ] as const) {
        const text = await print(pair.primary, program, ...args);
        expect(text).toContain(expected);
        expect(await print(pair.relay, program, ...args)).toBe(text);
      }
    },
  );

  test("mysql2 pings, resets, and is refused a prepared statement without harm", async () => {
    const { connection, sql, value } = await connect(pair.relay, { database: "shop" });
    await sql("SET @kept = 1");
    await connection.ping();
    await expect(connection.execute("SELECT ?", [1])).rejects.toMatchObject({ errno: expect.any(Number) });
    expect(await value("SELECT @kept")).toBe(1);
    await connection.reset();
    expect(await value("SELECT @kept")).toBe(null);
    expect(await value("SELECT CONNECTION_ID()")).toBe(connection.threadId);
  });

  /** Gives the rows that zongji reports as written. */
  async function follow(zongji: ZongJi, options: object): Promise<unknown[]> {
    const written: unknown[] = [];
    onTestFinished(() => zongji.stop());
    zongji.on("binlog", (event) => written.push(...(event.rows ?? [])));
    await new Promise((resolve, reject) => {
      zongji.on("ready", resolve).on("error", (error) => {
        written.push(error);
        reject(error);
      });
      zongji.start({ serverId: 77, includeEvents: ["tablemap", "writerows"], ...options });
    });
    return written;
  }

  testWhere(kind !== "mysql-5.7")("zongji needs the relay alone when rows carry their column names", async () => {
    await pair.primary.sql("SET GLOBAL binlog_row_metadata = FULL");
    await pair.relay.caughtUp(pair.primary);
    const written = await follow(new ZongJi({ host: HOST, port: pair.relay.port, ...REPL }), { startAtEnd: true });
    await pair.primary.sql("INSERT INTO shop.items VALUES (80, 'naïve')");
    await eventually(() => written.length > 0);
    expect(written).toEqual([{ id: 80, name: "naïve" }]);
    await pair.primary.sql("SET GLOBAL binlog_row_metadata = DEFAULT");
  });

  test("zongji streams from the relay by GTID, and reads table definitions from a server", async () => {
    const gtidSet = await pair.primary.gtids();
    await pair.primary.sql("INSERT INTO shop.items VALUES (81, 'defined elsewhere')");
    const zongji = new ZongJi({ host: HOST, port: pair.relay.port, ...REPL });
    zongji.once("ready", () => {
      zongji.ctrlConnection.end();
      zongji.ctrlConnection = createConnection({ host: HOST, port: pair.primary.port, user: "root" });
    });
    const written = await follow(zongji, { gtidSet });
    await eventually(() => written.length > 0);
    expect(written).toEqual([{ id: 81, name: "defined elsewhere" }]);
  });
});

import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  FLAVOURS,
  isMariadb,
  sourceUrl,
  startRelay,
  startServer,
  testWhere,
  traits,
} from "../harness/index.ts";

const check = async (...args) => {
  const { code, stdout } = await binrelay(["check", "--json", ...args]);
  const report = JSON.parse(stdout);
  return { code, report, ...Object.fromEntries(report.sources[0].findings.map((each) => [each.topic, each])) };
};

describeEach(FLAVOURS, "binrelay check", (kind) => {
  const { semisync } = traits(kind);
  let primary;
  beforeAll(async () => {
    primary = await startServer(kind);
  });

  test("gives fixes that, run as they are, make the source fit", async () => {
    await primary.sql("CREATE USER 'o''dd'@'%' IDENTIFIED BY 'pw'; SET GLOBAL binlog_format = 'STATEMENT'");
    if (semisync) await primary.sql("SET GLOBAL rpl_semi_sync_master_wait_no_slave = OFF");
    const url = sourceUrl(primary, { user: "o'dd", password: "pw" });
    const args = ["--source", url, "--include", "shop", ...(semisync ? ["--semisync"] : [])];

    const before = await check(...args);
    expect(before).toMatchObject({ code: 1, grants: { level: "error" }, format: { level: "warning" } });
    expect(before.fencing?.level).toBe(semisync ? "warning" : undefined);
    for (const { fix } of before.report.sources[0].findings) if (fix) await primary.sql(fix);

    const after = await check(...args);
    expect(after.report.sources[0].findings.filter(({ fix }) => fix)).toEqual([]);
    expect(after.code).toBe(0);
    const relay = await startRelay({ source: url, flags: args.slice(2) });
    await relay.caughtUp(primary);
    expect((await relay.status()).source.semisync).toBe(semisync);
  });

  // Only MySQL can be without GTIDs or a semi-sync plugin.
  testWhere(!isMariadb(kind))("reports a wrong password, two writable sources and missing features", async () => {
    const wrong = await binrelay(["check", "--source", sourceUrl(primary, { user: "repl", password: "hunter2" })]);
    expect(wrong).toMatchObject({ code: 1, stdout: expect.stringMatching(/error +login +.*Access denied/) });
    expect(wrong.output).not.toContain("hunter2");

    await primary.restart(["--skip-log-bin", "--gtid-mode=OFF", "--plugin-load="]);
    const found = await check("--source", primary.url, "--source", primary.url, "--semisync");
    expect(found).toMatchObject({
      binlog: { level: "error" },
      gtid: { level: "error" },
      "semi-sync": { fix: expect.stringContaining("INSTALL PLUGIN") },
    });
    expect(found.report.configuration.at(-1).message).toContain("2 of the sources are writable");
  });
});

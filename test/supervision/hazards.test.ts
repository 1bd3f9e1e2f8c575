/** Sources whose binlog cannot be mirrored, or lacks some of their changes. */

import { expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  MYSQL_KINDS,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
  testWhere,
} from "../harness/index.ts";
import { sourceShows } from "./support.ts";

async function check(source) {
  const { code, stdout } = await binrelay(["check", "--json", "--source", source.url]);
  const { findings } = JSON.parse(stdout).sources[0];
  return { code, ...Object.fromEntries(findings.map((each) => [each.topic, each])) };
}

describeEach(["mariadb-10.11", ...MYSQL_KINDS], "check and run", (kind) => {
  test("name a replica without log_slave_updates, and the filters of a source", async () => {
    const flags = ["--log-slave-updates=OFF", "--binlog-ignore-db=audit", "--replicate-wild-ignore-table=tmp.%"];
    const [primary, source] = await Promise.all([startServer(kind), startServer(kind, flags)]);
    const alone = await check(source);
    expect(alone).toMatchObject({ code: 0, "binlog filter": { level: "warning" } });
    expect(alone["replicated changes"]).toBeUndefined();

    await replicateFrom(source, primary);
    const found = await check(source);
    expect(found).toMatchObject({ code: 1, "replicated changes": { level: "error" } });
    expect(found["replicated changes"].message).toContain("is a replica without log_slave_updates");
    expect(found["binlog filter"].message).toContain("binlog_ignore_db");

    if (source.flavour === "mariadb") await source.sql("GRANT SLAVE MONITOR ON *.* TO repl");
    expect((await check(source))["replica filter"].message).toContain("replicate_wild_ignore_table");

    const relay = await startRelay({ source });
    const names = ["log_slave_updates", "binlog_ignore_db", "replicate_wild_ignore_table"];
    await sourceShows(relay, { state: "streaming", warnings: names.map((name) => expect.stringContaining(name)) });
    const { stdout } = await binrelay(["status", "--data-dir", relay.dataDir]);
    for (const name of names) {
      expect(stdout).toContain(name);
      await relay.waitForLog(new RegExp(`WARN .*${name}`));
    }
  });

  testWhere(kind === "mysql-5.7")("name a log_bin name with two dots", async () => {
    const source = await startServer(kind, [`--log-bin=${tempDir()}/db1.example.bin`]);
    const reason = expect.stringContaining('two dots or more, so the source writes "db1.example"');
    expect(await check(source)).toMatchObject({ code: 1, "binlog name": { level: "error", message: reason } });
    await sourceShows(await startRelay({ source }), { state: "refused", reason });
  });

  testWhere(kind === "mysql-5.7")("name it also when the relay has a mirror already", async () => {
    const source = await startServer(kind);
    const relay = await startRelay({ source });
    await relay.caughtUp(source);
    await source.restart([`--log-bin=${tempDir()}/db1.example.bin`]);
    await sourceShows(relay, { state: "refused", reason: expect.stringContaining("two dots") });
  });

  testWhere(kind === "mariadb-10.11")("check accepts read-only sources only with allowReadOnly", async () => {
    const { url } = await startServer(kind, ["--read-only"]);
    const sources = ["check", "--source", url, "--source", url];
    expect(await binrelay(sources)).toMatchObject({ code: 1, stdout: expect.stringContaining("0 of the sources") });
    expect(await binrelay([...sources, "--allow-read-only"])).toMatchObject({ code: 0 });
  });
});

import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binrelay, freePort, HOST, startRelay, tempDir } from "../harness/index.ts";

const unreachable = async () => `mysql://repl:hunter2@${HOST}:${await freePort()}`;

test("--help lists every command", async () => {
  const { code, stdout } = await binrelay(["--help"]);
  expect(code).toBe(0);
  for (const name of ["init", "check", "run", "status", "feed", "inspect", "verify"]) {
    expect(stdout).toMatch(new RegExp(`^ +${name} +\\w`, "m"));
  }
});

test.each([
  [["run"], 2, "give --source URL or --config FILE"],
  [["run", "--sorce=mysql://repl:hunter2@db1"], 2, "Did you mean this? --source"],
  [["run", "mysql://repl:hunter2@db1"], 2, "unexpected argument"],
  [["run", "--source", "mysql://repl:hunter2@db1:x"], 2, "--source: expected mysql://"],
  [["status"], 1, "no relay is running"],
  [["verify"], 1, "is not a relay's data directory"],
])("%j exits with %d and one line", async (args, exitCode, message) => {
  const { code, stdout, stderr } = await binrelay(args, { cwd: tempDir() });
  expect(stderr).toContain(message);
  expect(stderr).toMatch(/^binrelay: .*\n$/);
  expect(stderr).not.toContain("hunter2");
  expect([code, stdout]).toEqual([exitCode, ""]);
});

test("init writes a private file whose every setting works, and replaces nothing", async () => {
  const options = { cwd: tempDir(), env: { REPL_PASSWORD: "a", FEED_PASSWORD: "b" } };
  const file = join(options.cwd, "binrelay.yaml");
  expect((await binrelay(["init"], options)).code).toBe(0);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect((await binrelay(["check", "--offline"], options)).stdout).toContain("repl reads the mirror");

  const [modeline, ...lines] = readFileSync(file, "utf8").split("\n");
  expect(JSON.parse(readFileSync(new URL(modeline.split("=")[1]), "utf8")).required).toEqual(["source"]);
  writeFileSync(file, lines.map((line) => line.replace(/^( *)# /, "$1")).join("\n"));
  expect(await binrelay(["init"], options)).toMatchObject({ code: 1, stderr: expect.stringContaining("--force") });
  expect((await binrelay(["check", "--offline"], options)).stdout).toContain("analytics reads feed analytics");
});

test("a relay without its source runs, is not ready, logs JSON, and stops cleanly", async () => {
  const relay = await startRelay({ source: await unreachable(), flags: ["--log-format", "json"] });
  await relay.waitForLog("cannot reach");
  expect((await fetch(`${relay.httpUrl}/healthz`)).status).toBe(200);
  expect((await fetch(`${relay.httpUrl}/readyz`)).status).toBe(503);
  const status = await binrelay(["status", "--data-dir", relay.dataDir]);
  expect(status).toMatchObject({ code: 3, stdout: expect.stringContaining("connection refused") });

  const { code, output } = await relay.stop();
  const entries = output
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect([code, entries.at(-1).message]).toEqual([0, "stopped"]);
  expect(entries.filter(({ message }) => message.includes("cannot reach"))).toHaveLength(1);
  expect(output + status.output).not.toContain("hunter2");
});

test("a busy port or data directory ends the start with one error and no stack trace", async () => {
  const source = await unreachable();
  const first = await startRelay({ source });
  const busy = `${HOST}:${first.port}`;
  for (const [flags, message] of [
    [["--listen", busy], "already in use"],
    [["--listen", "0", "--http", busy], "already in use"],
    [["--listen", "0", "--data-dir", first.dataDir], "another relay is running"],
  ]) {
    const { code, stderr } = await binrelay(["run", "--source", source, ...flags], { cwd: tempDir() });
    expect(stderr.match(/ERROR.*/g)).toEqual([expect.stringContaining(message)]);
    expect(stderr).not.toMatch(/\bat .*\.js/);
    expect(code).toBe(1);
  }
  expect((await binrelay(["status", "--data-dir", first.dataDir])).stdout).toContain(busy);
});

test("status works with HTTP off, after kill -9, in a folder too deep for a socket's path", async () => {
  const dataDir = join(tempDir(), "d".repeat(120));
  const relay = await startRelay({ source: await unreachable(), dataDir, config: { http: undefined } });
  const ask = () => binrelay(["status", "--json", "--config", relay.configFile]);
  await relay.kill();
  expect(await ask()).toMatchObject({ code: 1, stderr: expect.stringContaining("no relay is running") });
  await relay.restart();
  expect(JSON.parse((await ask()).stdout).listen).toEqual([`${HOST}:${relay.port}`]);
});

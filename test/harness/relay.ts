/** The built `binrelay` command as a child process. */

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { socketPath } from "../../packages/relay/src/log/lock.ts";
import type { RelayStatus } from "../../packages/relay/src/status.ts";
import { own, tempDir } from "./cleanup.ts";
import { eventually, Hopeless } from "./eventually.ts";
import { freePort, HOST } from "./ports.ts";
import { type Child, type Command, type Result, type RunOptions, run, spawn } from "./process.ts";
import type { Position, Server } from "./server.ts";
import { type Endpoint, open, type Queryable, queryable, sourceUrl } from "./sql.ts";

export const BINRELAY: Command = [process.execPath, fileURLToPath(new URL("../../dist/cli.js", import.meta.url))];

type Config = Record<string, unknown>;

export interface RelayOptions extends RunOptions {
  /** Servers, relays or proxies (logged in to as the replication account), or URLs. */
  readonly source?: Endpoint | string | ReadonlyArray<Endpoint | string>;
  /** More flags for `binrelay run`. */
  readonly flags?: readonly string[];
  /** Run from a YAML file with these keys. `source.urls`, `listen`, `http` and `dataDir` are filled in if absent. */
  readonly config?: Config;
  readonly dataDir?: string;
  /** Another `binrelay` than this checkout's. */
  readonly command?: Command;
}

/** `sql` and `value` log in afresh each time, as the replication account. */
export interface Relay extends Endpoint, Queryable {
  readonly url: string;
  readonly httpUrl: string;
  readonly dataDir: string;
  /** The first timeline of the mirror. */
  readonly mirrorDir: string;
  readonly configFile: string;
  pid(): number;
  status(): Promise<RelayStatus>;
  /** Waits until the mirror ends where `primary` does now, and every feed has read it all. Fails if a feed halts. */
  caughtUp(primary: Server): Promise<void>;
  /** Its output since the last start. */
  log(): string;
  waitForLog(pattern: RegExp | string): Promise<void>;
  signal(signal: NodeJS.Signals): void;
  /** Rewrites the configuration file, for a SIGHUP or a restart. */
  writeConfig(config: Config): void;
  /** SIGTERM. */
  stop(): Promise<Result>;
  /** kill -9. */
  kill(): Promise<void>;
  /** Starts it on the same ports and data directory, stopping it first if it still runs. `changes` last. */
  restart(changes?: Omit<RelayOptions, "dataDir">): Promise<void>;
}

/** Runs any `binrelay` command to its end, whatever its exit code. */
export function binrelay(args: readonly string[], options?: RunOptions): Promise<Result> {
  return run([...BINRELAY, ...args], options);
}

async function reach(path: string): Promise<void> {
  const socket = connect(path);
  await once(socket, "connect");
  socket.destroy();
}

function urlsOf({ source = [] }: RelayOptions): string[] {
  return [source].flat().map((each) => (typeof each === "string" ? each : sourceUrl(each)));
}

/** Resolves once the relay listens, which may be before it has reached its source. */
export async function startRelay(initial: RelayOptions): Promise<Relay> {
  const home = tempDir();
  const dataDir = initial.dataDir ?? join(home, "data");
  const configFile = join(home, "binrelay.yaml");
  const port = await freePort();
  const listen = `${HOST}:${port}`;
  const http = `${HOST}:${await freePort()}`;

  let options = initial;
  let child: Child;
  own({
    release: () => child?.signal("SIGKILL"),
    report: () => `The relay on ${listen} logged:\n${child?.output().split("\n").slice(-15).join("\n")}`,
  });

  function writeConfig(config: Config): void {
    options = { ...options, config };
    const servesArchive = "archive" in config && !config.source && urlsOf(options).length === 0;
    const source = servesArchive ? undefined : { urls: urlsOf(options), ...(config.source as Config | undefined) };
    writeFileSync(configFile, stringify({ listen, http, dataDir, ...config, source }));
  }

  async function status(): Promise<RelayStatus> {
    if (!child.running()) throw new Hopeless(`The relay is not running:\n${child.output()}`);
    const response = await fetch(`http://${http}/api/status`);
    if (!response.ok) throw new Error(`/api/status answered ${response.status}`);
    return (await response.json()) as RelayStatus;
  }

  async function restart(changes: RelayOptions = {}): Promise<void> {
    await child?.stop();
    options = { ...options, ...changes };
    const { command = BINRELAY, config, flags = [] } = options;
    if (config) writeConfig(config);
    const sources = urlsOf(options).flatMap((url) => ["--source", url]);
    const settings = config
      ? ["--config", configFile]
      : [...sources, "--listen", listen, "--http", http, "--data-dir", dataDir];
    child = spawn([...command, "run", ...settings, ...flags], options);
    await child.waitFor("listening on");
    // Any answer will do: one that asks for a token also shows that HTTP is up.
    if (!config || !("http" in config)) await eventually(() => fetch(`http://${http}/healthz`));
    else await eventually(() => reach(socketPath(String(config.dataDir ?? dataDir), "control.sock")));
  }
  await restart();

  return {
    port,
    url: sourceUrl({ port }),
    httpUrl: `http://${http}`,
    dataDir,
    mirrorDir: join(dataDir, "mirror", "0001"),
    configFile,
    status,
    writeConfig,
    restart,
    ...queryable(async (text, values) => {
      const session = await open({ port });
      return session.sql(text, values).finally(() => session.connection.destroy());
    }),
    caughtUp: (primary) => eventually(async () => expectCaughtUp(await status(), await primary.position())),
    pid: () => child.pid,
    log: () => child.output(),
    waitForLog: (pattern) => child.waitFor(pattern),
    signal: (signal) => child.signal(signal),
    stop: () => child.stop(),
    kill: async () => void (await child.stop("SIGKILL")),
  };
}

function expectCaughtUp({ source, mirror, feeds }: RelayStatus, { file, offset }: Position): void {
  if (mirror.end?.file !== file || mirror.end.offset !== offset) {
    const state = `${source.state} ${source.reason ?? ""}`;
    throw new Error(`The mirror ends at ${JSON.stringify(mirror.end)}, not ${file}:${offset}; source ${state}`);
  }
  for (const { name, state, halt, behindBytes } of feeds) {
    if (state === "halted") throw new Hopeless(`Feed ${name} halted: ${halt?.reason}`);
    if (behindBytes > 0) throw new Error(`Feed ${name} is ${state}, ${behindBytes} bytes behind`);
  }
}

/** What the benchmarks share: a primary with a backlog, the readers' process, and measuring in turn. */

import { fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import {
  checkpoint,
  type Endpoint,
  type Position,
  REPL,
  type Server,
  startServer,
  sysbench,
} from "../harness/index.ts";
import type { ReaderOptions } from "./reader.ts";
import type { Jobs } from "./reader-process.ts";

export const QUICK = process.argv.includes("--quick");
export const ROUNDS = Number(process.env.BINRELAY_BENCH_ROUNDS ?? (QUICK ? 1 : 3));
export const KIND = "mariadb-10.11";

/** Roomy enough that InnoDB never sets the pace. */
export const SERVER = ["--innodb-buffer-pool-size=1G", "--innodb-log-file-size=512M", "--max-connections=2000"];

const child = fork(new URL("reader-process.ts", import.meta.url));
child.on("exit", (code) => code && process.exit(1));

export const readers = new Proxy({} as Jobs, {
  get:
    (_, name) =>
    async (...args: unknown[]) => {
      child.send([name, args]);
      return (await once(child, "message"))[0].result;
    },
});

export const readerOf = ({ port }: Endpoint, from: ReaderOptions["from"], tls = false): ReaderOptions => ({
  ...REPL,
  port,
  from,
  tls,
});

/** MariaDB numbers a domain's transactions from 1, whichever server id they have. */
export const transactionsOf = async (server: Server): Promise<number> => Number((await server.gtids()).split("-")[2]);

export interface Point {
  readonly position: Position;
  readonly gtids: string;
  /** How many transactions follow it. */
  readonly remaining: number;
}

export interface Backlog {
  readonly primary: Server;
  readonly bytes: number;
  /** The start, and a quarter and a sixteenth before the end. */
  readonly points: Record<"all" | "quarter" | "tail", Point>;
}

/** About 256 MB of sysbench's `oltp_write_only`, in four files. */
export async function makeBacklog(args: string[]): Promise<Backlog> {
  const primary = await startServer(KIND, [...SERVER, "--binlog-row-metadata=MINIMAL", ...args]);
  const points = [{ position: { file: "bin.000001", offset: 4 }, gtids: "", before: 0 }];
  const load = await sysbench(primary, { rows: 10_000 });
  for (let slice = 1; slice <= 16; slice++) {
    await load.run({ transactions: 7000, threads: 4 });
    if (slice % 4 === 0 && slice < 16) await primary.sql("FLUSH BINARY LOGS");
    points.push({
      position: await primary.position(),
      gtids: await primary.gtids(),
      before: await transactionsOf(primary),
    });
  }
  const total = await transactionsOf(primary);
  const [all, quarter, tail] = [0, 12, 15].map((slice) => ({
    ...points[slice],
    remaining: total - points[slice].before,
  }));
  const bytes = (await primary.sql("SHOW BINARY LOGS")).reduce((sum, file) => sum + Number(file.File_size), 0);
  return { primary, bytes, points: { all, quarter, tail } };
}

/** Runs `work`, then ends all that it started. */
export async function scoped<A>(work: () => Promise<A>): Promise<A> {
  const release = checkpoint();
  return work().finally(release);
}

/** Takes each measurement once a round, so that a slow spell of the machine falls on all alike. */
export async function inTurn<A>(measures: Array<() => Promise<A>>, rounds = ROUNDS): Promise<A[][]> {
  const samples: A[][] = measures.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measures.entries()) samples[index].push(await scoped(measure));
  }
  return samples;
}

export const percentile = (values: number[], share: number): number =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];

export const peakMegabytes = (pid: number): number =>
  (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / 1e6;

const figure = (value: number): string => Number(value.toPrecision(3)).toLocaleString("en-US");

const summary = (samples: number[]): string =>
  `${figure(percentile(samples, 0.5))} (${figure(Math.min(...samples))}-${figure(Math.max(...samples))})`;

export const TABLE_HEAD = "| Work | Relay | Peer | Ratio | Target |\n|---|---|---|---|---|";

/** Prints a row. A target bounds the ratio of the medians, or without a peer, the relay's own median. */
export function report(work: string, relay: number[], peer?: number[], target?: { atLeast?: number; atMost?: number }) {
  const value = percentile(relay, 0.5) / (peer ? percentile(peer, 0.5) : 1);
  const { atLeast = 0, atMost = Number.POSITIVE_INFINITY } = target ?? {};
  const bound = `${atLeast ? `≥ ${atLeast}` : `≤ ${atMost}`}${peer ? "x" : ""}`;
  const verdict = target ? `${bound}: ${value >= atLeast && value <= atMost ? "met" : "**missed**"}` : "";
  console.log(
    `| ${work} | ${summary(relay)} | ${peer ? summary(peer) : ""} | ${peer ? `${value.toFixed(2)}x` : ""} | ${verdict} |`,
  );
}

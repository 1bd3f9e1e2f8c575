/** Suites of histories, which share their replicas' servers and end with a count of what happened. */

import { afterAll, beforeAll, test } from "vitest";
import { describeEach, KINDS, type Kind, type Server } from "../harness/index.ts";
import { planHistory } from "./plan.ts";
import { play } from "./play.ts";
import { startReplicaServers } from "./stage.ts";

const TIMEOUT_MS = 300_000;

/** MySQL 8 takes the most time to start, and so has the fewest seeds. */
const ROTA: Kind[] = [
  "mariadb-10.11",
  "mysql-5.7",
  "mariadb-11.8",
  "mysql-8",
  "mariadb-10.11",
  "mysql-5.7",
  "mariadb-11.8",
];

export function kindOf(seed: number): Kind {
  const kind = ROTA[seed % ROTA.length];
  return KINDS.includes(kind) ? kind : "mysql-5.7";
}

/** `histories` are keyed by the name of their test. */
export function describeHistories(kind: Kind, histories: Record<string, readonly string[]>) {
  if (Object.keys(histories).length === 0) return;
  describeEach([kind], "behind the relay, replicas end as the controls do", () => {
    const counts = new Map<string, number>();
    const count = (what: string) => void counts.set(what, (counts.get(what) ?? 0) + 1);
    let servers: Server[];
    beforeAll(async () => {
      servers = await startReplicaServers(kind);
    });
    afterAll(() => {
      const lines = [...counts].sort().map(([what, times]) => `${String(times).padStart(6)}  ${what}`);
      console.log(`Histories on ${kind}:\n${lines.join("\n")}`);
    });

    for (const [name, words] of Object.entries(histories)) {
      test(name, { timeout: TIMEOUT_MS }, async ({ onTestFinished }) => {
        onTestFinished(({ task }) => count(task.result?.state === "fail" ? "histories failed" : "histories passed"));
        await play(kind, words, { servers, count });
      });
    }
  });
}

/** Plays those of the seeds that fall to `kind`. */
export function describeSeeds(kind: Kind, seeds: readonly number[]) {
  const own = seeds.filter((seed) => kindOf(seed) === kind);
  describeHistories(kind, Object.fromEntries(own.map((seed) => [`seed ${seed}`, planHistory(kind, seed)])));
}

/** Reads a list such as `3,10-20`. */
export function parseSeeds(list: string): number[] {
  return list.split(",").flatMap((part) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(part.trim()) ?? [];
    if (first === undefined || Number(last) < Number(first)) throw new Error(`"${part}" is not a seed or a range`);
    return Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index);
  });
}

export const SOAK_SEEDS = parseSeeds(process.env.BINRELAY_SEEDS ?? "1-200");

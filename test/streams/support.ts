/** A consumer of change events, and a workload whose every row it can check. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { binrelay, type ChangeEvent, eventually, Hopeless, type Relay, type Server } from "../harness/index.ts";

/** The kinds that can log column names. */
export const NAMING_KINDS = ["mariadb-10.11", "mariadb-11.8", "mysql-8"] as const;
export const FULL = ["--binlog-row-metadata=FULL"];

export const toFiles = (directory: string, options = {}) => ({ file: { directory, commitEvery: "20ms", ...options } });

export const linesIn = (directory: string): string[] =>
  (existsSync(directory) ? readdirSync(directory) : [])
    .filter((name) => name.endsWith(".jsonl"))
    .sort()
    .flatMap((name) => readFileSync(join(directory, name), "utf8").split("\n").slice(0, -1));

export const eventsIn = (directory: string): ChangeEvent[] => linesIn(directory).map((line) => JSON.parse(line));

/** Each event of one table as its operation and id, such as `c1`. A tombstone is `-1`. */
export const brief = (events: ChangeEvent[], table: string): string[] =>
  events
    .filter(({ topic }) => topic.endsWith(`.${table}`))
    .map(({ key, value }) => `${value?.op ?? "-"}${key?.id ?? ""}`);

export const streamOf = async (relay: Relay, name = "s") =>
  (await relay.status()).streams.find((stream) => stream.name === name);

/** Waits until the stream's sink has committed all that `primary` has now. */
export async function delivered(relay: Relay, primary: Server, name = "s"): Promise<void> {
  await relay.caughtUp(primary);
  await eventually(async () => {
    const stream = await streamOf(relay, name);
    if (stream.state === "halted") throw new Hopeless(`Stream ${name} halted: ${stream.halt.reason}`);
    expect(stream).toMatchObject({ state: "following", behindBytes: 0, halt: null });
  }, 90_000);
}

export const stopped = (relay: Relay, state = "halted", name = "s") =>
  eventually(async () => {
    const stream = await streamOf(relay, name);
    expect(stream).toMatchObject({ state });
    return stream.halt;
  });

export const resume = (relay: Relay, ...flags: string[]) =>
  binrelay(["stream", "resume", "s", "--data-dir", relay.dataDir, ...flags]);

export const CREATE_BANK = `CREATE DATABASE bank; CREATE TABLE bank.accounts (id INT PRIMARY KEY, version INT);
  CREATE TABLE bank.ledger (id INT AUTO_INCREMENT PRIMARY KEY, note TEXT)`;

/** Commits transactions until the function that it gives is called. */
export async function keepWriting(server: Server): Promise<() => Promise<void>> {
  const session = await server.session();
  let isOver = false;
  const writing = (async () => {
    for (let turn = 0; !isOver; turn++) {
      await session.sql(`BEGIN; INSERT INTO bank.ledger (note) VALUES (REPEAT('x', ${turn % 300})), ('é');
        INSERT INTO bank.accounts VALUES (${turn % 17}, 0) ON DUPLICATE KEY UPDATE version = version + 1;
        DELETE FROM bank.accounts WHERE id = ${(turn * 7) % 53}; COMMIT; DO SLEEP(0.004)`);
    }
  })();
  return () => {
    isOver = true;
    return writing;
  };
}

/** Applies the events. A row that is missed, repeated or out of order shows as a `before` that is not what is held. */
export async function expectSameRows(events: ChangeEvent[], server: Server): Promise<void> {
  for (const table of ["bank.accounts", "bank.ledger"]) {
    const rows = new Map();
    for (const { topic, key, value } of events) {
      if (!topic.endsWith(table) || value === null) continue;
      const held = JSON.stringify(rows.get(key.id) ?? null);
      if (JSON.stringify(value.before) !== held) throw new Error(`${JSON.stringify(value)} comes after ${held}`);
      if (value.after) rows.set(key.id, value.after);
      else rows.delete(key.id);
    }
    const stored = await server.sql(`SELECT * FROM ${table} ORDER BY id`);
    expect(stored.length).toBeGreaterThan(0);
    expect([...rows.values()].sort((a, b) => a.id - b.id)).toEqual(stored);
  }
}

/** Waits until the stream has committed more records than it had. */
export async function advances(relay: Relay): Promise<void> {
  const { records } = await streamOf(relay);
  await eventually(async () => (await streamOf(relay)).records > records);
}

/** A source, a masked feed and its replica. Every value that must be masked holds a marker. */

import { createHmac } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import type { MaskOptions } from "../../packages/plugins/src/mask/index.ts";
import {
  binrelay,
  caughtUp,
  eventually,
  isMariadb,
  type Kind,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";

export const MARKER = "secret";
export const KEY = "a key for the tests";
export const hmac = (text: string) => createHmac("sha256", KEY).update(text).digest("hex").slice(0, 32);

export type MaskedFeed = Awaited<ReturnType<typeof startMaskedFeed>>;

interface Setup {
  readonly logsNames: boolean;
  readonly options: MaskOptions;
  /** The plugins before `mask`. */
  readonly before?: ReadonlyArray<unknown>;
}

export async function startMaskedFeed(kind: Kind, { logsNames, options: initial, before = [] }: Setup) {
  const [primary, replica] = await Promise.all([
    startServer(kind, [
      ...(logsNames ? ["--binlog-row-metadata=FULL"] : []),
      ...(isMariadb(kind) ? [] : ["--binlog-rows-query-log-events=ON"]),
    ]),
    startServer(kind),
  ]);
  let options = initial;
  const config = () => ({
    feeds: { masked: { plugins: [...before, { mask: { key: KEY, ...options } }] } },
    users: [{ name: REPL.user, password: REPL.password, feed: "masked" }],
  });
  const relay = await startRelay({ source: primary, config: config() });
  await relay.caughtUp(primary);
  await replicateFrom(replica, relay);

  /** Waits until the feed has read all that the source has, or has halted; and gives the halt. */
  const settle = () =>
    eventually(async () => {
      const { mirror, feeds } = await relay.status();
      expect(mirror.end).toMatchObject(await primary.position());
      if (feeds[0]?.state === "halted") return feeds[0].halt;
      expect(feeds[0]).toMatchObject({ halt: null, behindBytes: 0 });
      return null;
    });

  function expectNoMarker() {
    const folder = join(relay.dataDir, "feeds", "masked");
    for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
      if (!entry.isFile()) continue;
      const text = readFileSync(join(entry.parentPath, entry.name), "latin1");
      expect(new RegExp(`.{0,80}${MARKER}.{0,20}`, "is").exec(text)?.[0], entry.name).toBeUndefined();
    }
  }

  return {
    primary,
    replica,
    relay,
    settle,
    expectNoMarker,
    halt: async () => (await settle())?.reason ?? "(no halt)",
    notes: async () => (await relay.status()).feeds[0]?.notes.map(({ text }) => text).join("\n"),
    resume: (decision: "keep" | "drop") =>
      binrelay(["feed", "resume", "masked", `--${decision}`, "--data-dir", relay.dataDir]),

    /** Adds to the options' lists, and restarts the relay. */
    async add({ columns = [], keep = [], confirm = [] }: MaskOptions) {
      await this.configure({
        columns: [...(options.columns ?? []), ...columns],
        keep: [...(options.keep ?? []), ...keep],
        confirm: [...(options.confirm ?? []), ...confirm],
      });
    },

    async configure(changes: MaskOptions) {
      options = { ...options, ...changes };
      await relay.restart({ config: config() });
      await replica.sql("STOP SLAVE; START SLAVE");
    },

    options: () => options,

    /** The feed has not halted, holds no marker, and the replica has applied it all. */
    async expectApplied() {
      expect((await settle())?.reason).toBeUndefined();
      expectNoMarker();
      await caughtUp(replica, primary);
    },

    /** The replica has the source's rows, with a hash in place of each marked value. Ids must be in the clear. */
    async expectMasked(table: string, onReplica = table) {
      const rows = await primary.sql(`SELECT * FROM ${table} ORDER BY id`);
      const hashed = (value: unknown) =>
        typeof value === "string" && value.includes(MARKER)
          ? expect.stringMatching(`^${hmac(value).slice(0, 12)}`)
          : value;
      const expected = rows.map((row) =>
        Object.fromEntries(Object.entries(row).map(([name, value]) => [name, hashed(value)])),
      );
      expect(await replica.sql(`SELECT * FROM ${onReplica} ORDER BY id`), table).toEqual(expected);
    },
  };
}

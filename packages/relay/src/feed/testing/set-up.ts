/** A mirror that the test writes itself, and feeds over it. */

import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { FeedPlugin } from "@binrelay/plugins/api";
import { eventLength, eventType } from "@binrelay/protocol/binlog";
import type { EventContent } from "@binrelay/protocol/events";
import { Effect, Exit, References, Scope } from "effect";
import { expect, onTestFinished, vi } from "vitest";
import { Disk, type Durability, openLog } from "../../log/index.ts";
import { configure } from "../../plugins/index.ts";
import { encodeAt, head, readFeed } from "../chain/testing/binlogs.ts";
import { makeFeeds } from "../feeds.ts";

type Link = FeedPlugin<unknown> | [plugin: FeedPlugin<unknown>, options: unknown];

interface Opening {
  name?: string;
  disk?: Disk;
  durability?: Durability;
  from?: string;
  timeoutMs?: number;
}

export function settingsFor(links: Link[]) {
  const plugins = links
    .map((link) => (Array.isArray(link) ? link : ([link, {}] as const)))
    .map(([plugin, options]) => ({ ...configure(plugin, options), fingerprint: JSON.stringify(options) }));
  const fingerprint = plugins.map((plugin) => plugin.name + plugin.fingerprint).join();
  return { name: "f", plugins, fingerprint, timeoutMs: 5000, retention: {} };
}

export const run = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.runPromise(Effect.provideService(effect, References.MinimumLogLevel, "None"));

async function scoped<A, E>(effect: Effect.Effect<A, E, Scope.Scope>) {
  const scope = Scope.makeUnsafe();
  const close = () => run(Scope.close(scope, Exit.void));
  onTestFinished(close);
  return { ...(await run(Scope.provide(effect, scope))), close };
}

export async function setUp(mirrorDisk: Disk = Disk.defaultValue()) {
  const dataDir = mkdtempSync(join(tmpdir(), "feeds-"));
  onTestFinished(() => rmSync(dataDir, { recursive: true }));
  const durability = "fsync";
  const mirror = await scoped(
    openLog({ directory: join(dataDir, "mirror"), kind: "mirror", label: "mirror", durability }).pipe(
      Effect.provideService(Disk, mirrorDisk),
    ),
  );
  const { writer } = mirror;
  const startFile = (name: string, before = "", newTimeline = false) =>
    run(writer.startFile({ name, head: encodeAt(4, head(before)), newTimeline }));
  const store = (...events: EventContent[]) =>
    run(Effect.andThen(writer.append(encodeAt(writer.offset(), events)), writer.commit));
  await startFile("bin.000001");

  async function open(plugins: Link[] = [], { name = "f", disk = Disk.defaultValue(), ...others }: Opening = {}) {
    const { durability = "fsync", ...rest } = others;
    const source = { isStreaming: () => true, levelAt: () => performance.now(), originLevelAt: Effect.succeed(0) };
    const environment = { dataDir, durability, mirror, profile: () => undefined, source, serverId: 9 };
    const feeds = await scoped(
      Effect.provideService(makeFeeds(environment, [{ ...settingsFor(plugins), name, ...rest }]), Disk, disk),
    );
    const until = (state: string) =>
      vi.waitFor(
        async () => {
          const [status] = await run(feeds.status());
          expect(status).toMatchObject(state === "following" ? { state, behindBytes: 0 } : { state });
          return status;
        },
        { timeout: 30_000, interval: 5 },
      );
    return { ...feeds, until };
  }
  const path = (number: number) => join(dataDir, "feeds", "f", `f.${String(number).padStart(6, "0")}`);
  const sequences = (number: number) =>
    readFeed(readFileSync(path(number))).map(({ gtid }) => Number(gtid?.split(":")[1]));
  const count = (number: number, type: number) => {
    const bytes = readFileSync(path(number));
    let found = 0;
    for (let at = 4; at < bytes.length; at += eventLength(bytes, at)) if (eventType(bytes, at) === type) found++;
    return found;
  };
  const outlines = (number: number) => readFeed(readFileSync(path(number))).map(({ outline }) => outline);
  return { outlines, mirror, startFile, store, open, path, sequences, count };
}

/** Runs feed plugins over a binlog file exactly as a relay would, so that their authors can test them without one. */

import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import type { Change, FeedPlugin } from "@binrelay/plugins/api";
import { ByteWriter, ProtocolError } from "@binrelay/protocol";
import {
  decodeFormat,
  eventBody,
  eventLength,
  eventType,
  FIRST_EVENT_OFFSET,
  flavourOf,
  MAGIC,
  verifyEvents,
} from "@binrelay/protocol/binlog";
import { Effect, Schema, type Scope } from "effect";
import { type ConfiguredFeedPlugin, configure } from "../../plugins/index.ts";
import { type Chain, makeChain } from "./chain.ts";
import type { ChainError } from "./chain-error.ts";
import { emptiedXaIn } from "./emptied-xa.ts";
import { encodeFileHead } from "./feed-file.ts";
import type { PluginNote } from "./notes.ts";
import { applyWrites, type StoredState } from "./state.ts";
import { makeTranscoder, type Storage } from "./transcoder.ts";

export interface ChainRun {
  /** The path of a binlog file, or its bytes. It is held in memory. */
  readonly binlog: string | Buffer;
  /** Options are written as in a configuration file, and checked by the plugin's Schema. */
  readonly plugins: ReadonlyArray<{ readonly plugin: FeedPlugin<unknown>; readonly options?: unknown }>;
  /** 0 by default. */
  readonly lowerCaseTableNames?: number;
  /** About how much of the file makes a batch. 256 KiB by default; 1 gives each event its own. */
  readonly batchBytes?: number;
  /** That of a run of the same plugins over the file before, to carry on from it. */
  readonly state?: StoredState;
}

export interface ChainResult {
  /** What the last plugin kept. */
  readonly changes: ReadonlyArray<Change>;
  /** The feed's file, which `mariadb-binlog` and `binrelay inspect` read. */
  readonly binlog: Buffer;
  /** What the plugins last reported. */
  readonly notes: ReadonlyArray<PluginNote>;
  /** What the chain remembers at the end of the file. */
  readonly state: StoredState;
}

const BATCH_BYTES = 256 * 1024;
const TIMEOUT_MS = 30_000;

const transcode = Effect.fnUntraced(function* (
  run: ChainRun,
  plugins: ReadonlyArray<ConfiguredFeedPlugin>,
  bytes: Buffer,
): Effect.fn.Return<ChainResult, ChainError, Scope.Scope> {
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) throw new ProtocolError("this is not a binlog file");
  const formatEnd = FIRST_EVENT_OFFSET + eventLength(bytes, FIRST_EVENT_OFFSET);
  const formatEvent = bytes.subarray(FIRST_EVENT_OFFSET, formatEnd);
  const format = decodeFormat(formatEvent);
  const eventsAt = (offset: number): Buffer => {
    const limit = Math.max(1, run.batchBytes ?? BATCH_BYTES);
    const { length, fault } = verifyEvents(bytes.subarray(offset), format.checksummed, limit);
    if (fault) throw new ProtocolError(`at offset ${offset + length}, ${fault}`);
    return bytes.subarray(offset, offset + length);
  };

  const flavour = flavourOf(format.flavour);
  const head = eventsAt(formatEnd);
  const listed = head.length > 0 && eventType(head) === flavour.gtidListType;
  const gtids = listed ? flavour.decodeGtidList(eventBody(head, 0, format.checksummed)) : flavour.parseGtids("");
  const feed = new ByteWriter()
    .bytes(MAGIC)
    .bytes(encodeFileHead({ format, formatEvent, serverId: format.serverId }, gtids));
  const stored: StoredState = run.state ?? new Map();
  const state = new Map([...stored].map(([owner, values]) => [owner, new Map(values)]));
  const storage: Storage<never> = {
    reread: (offset) => Effect.sync(() => eventsAt(offset)),
    append: (events) => Effect.sync(() => void feed.bytes(events)),
    remember: (records) =>
      Effect.sync(() =>
        applyWrites(
          state,
          records.flatMap(({ writes }) => writes),
        ),
      ),
    patch: (offset, event) => Effect.sync(() => feed.buffer.set(event, offset)),
  };

  const { lowerCaseTableNames = 0 } = run;
  const context = { feed: "test", flavour: format.flavour, version: format.serverVersion, lowerCaseTableNames };
  const notes: PluginNote[][] = [];
  const decide = yield* makeChain({
    plugins,
    context,
    timeoutMs: TIMEOUT_MS,
    stored,
    owners: plugins.map(({ name }, stage) => `${name}#${stage}`),
    report(stage, lines): void {
      notes[stage] = lines.map((text) => ({ plugin: plugins[stage]?.name ?? "", text }));
    },
  });
  const kept: Array<ReadonlyArray<Change>> = [];
  const chain: Chain = (batch) => Effect.tap(decide(batch), (changes) => Effect.sync(() => kept.push(changes)));
  const file = typeof run.binlog === "string" ? basename(run.binlog) : "binlog";
  const transcoder = makeTranscoder({
    file,
    format,
    chain,
    storage,
    feedOffset: feed.length,
    passesUnknownEvents: false,
    emptiedXa: emptiedXaIn(stored),
  });
  for (let offset = formatEnd, events = head; events.length > 0; events = eventsAt(offset)) {
    yield* transcoder(events, offset);
    offset += events.length;
  }
  return { changes: kept.flat(), binlog: feed.finish(), notes: notes.flat(), state };
});

/** Rejects if a plugin halts or fails, with an error that has its `plugin`, `transaction` and `message`. */
export const runChain = async (run: ChainRun): Promise<ChainResult> => {
  const plugins = run.plugins.map(({ plugin, options = {} }) =>
    configure(plugin, Schema.decodeUnknownSync(plugin.options)(options, { onExcessProperty: "error" })),
  );
  const bytes = typeof run.binlog === "string" ? await readFile(run.binlog) : run.binlog;
  return Effect.runPromise(Effect.scoped(transcode(run, plugins, bytes)));
};

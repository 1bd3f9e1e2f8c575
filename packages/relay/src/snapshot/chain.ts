/** Runs another instance of a feed's chain over the transactions that a snapshot makes up. */

import { FIRST_EVENT_OFFSET, type Format } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import {
  type Chain,
  type ChainError,
  emptiedXaIn,
  type FeedSettings,
  makeChain,
  makeTranscoder,
  type Storage,
  type StoredState,
} from "../feed/index.ts";
import { SnapshotError } from "./errors.ts";
import type { ObjectName } from "./sql-text.ts";

/** A feed's plugins, with what they remember. The mirror is a chain of none. */
export interface ChainCopy extends Pick<FeedSettings, "name" | "plugins" | "timeoutMs"> {
  readonly stored: StoredState;
  readonly owners: ReadonlyArray<string>;
}

export const NO_CHAIN: ChainCopy = { name: "", plugins: [], timeoutMs: 0, stored: new Map(), owners: [] };

interface Transformed {
  /** What the feed would hold for the transaction. */
  readonly events: Buffer;
  /** The tables that the chain kept, as it named them, even those of which it kept no row. */
  readonly tables: ReadonlyArray<ObjectName>;
}

/** Takes the events of one transaction. It cannot go on after a failure. */
export type Transform = (events: Buffer) => Effect.Effect<Transformed, SnapshotError>;

const explain = ({ reason, plugin, message, decisions }: ChainError): SnapshotError => {
  const what = plugin === undefined ? "" : `plugin ${plugin} ${reason === "halt" ? "halted" : "failed"}: `;
  return new SnapshotError({
    reason: "chain",
    message: what + message,
    isFinal: reason === "halt" && !decisions.includes("drop"),
  });
};

/** What the plugins write to their state stays in this instance. */
export const openChain = Effect.fnUntraced(function* (
  { name, ...copy }: ChainCopy,
  format: Format,
  lowerCaseTableNames: number,
): Effect.fn.Return<Transform, SnapshotError, Scope.Scope> {
  const { flavour, serverVersion: version } = format;
  const context = { feed: name, flavour, version, lowerCaseTableNames, binlogFormat: "ROW", isSnapshot: true };
  const decide = yield* Effect.mapError(makeChain({ ...copy, context, report: () => {} }), explain);
  let written: Array<Buffer> = [];
  let tables: Array<ObjectName> = [];
  const chain: Chain = (batch) =>
    Effect.map(decide(batch), (changes) => {
      for (const change of changes) {
        const table = change.kind === "rows" ? change.table : change;
        if (table.kind === "table") tables.push({ database: table.database, name: table.name });
      }
      return changes;
    });
  const storage: Storage<never> = {
    append: (events) => Effect.sync(() => void written.push(Buffer.from(events))),
    remember: () => Effect.void,
    // Each transaction is given whole, and none has a LOAD DATA file.
    patch: () => Effect.die("a snapshot's transaction was written in parts"),
    reread: () => Effect.die("a snapshot's transaction was read again"),
  };
  const transcode = makeTranscoder({
    file: "snapshot",
    format,
    chain,
    storage,
    feedOffset: FIRST_EVENT_OFFSET,
    passesUnknownEvents: false,
    emptiedXa: emptiedXaIn(new Map()),
  });

  let offset = FIRST_EVENT_OFFSET;
  return Effect.fnUntraced(function* (events: Buffer): Effect.fn.Return<Transformed, SnapshotError> {
    [written, tables] = [[], []];
    yield* Effect.mapError(transcode(events, offset), explain);
    offset += events.length;
    return { events: written.length === 1 ? (written[0] as Buffer) : Buffer.concat(written), tables };
  });
});

/** One attempt at a stream: opens the sink, finds where to start, and follows the log until something stops it. */

import type { SinkRecord } from "@binrelay/plugins/api";
import { Effect, type Scope } from "effect";
import type { Log, LogError } from "../log/index.ts";
import type { ConfiguredSinkPlugin } from "../plugins/index.ts";
import type { Decided } from "./decisions.ts";
import { type Committed, follow } from "./follower.ts";
import { ChangeEncoder, TableEncoders } from "./format/index.ts";
import type { StreamHost } from "./host.ts";
import type { StreamSettings } from "./options.ts";
import { Outbox } from "./outbox.ts";
import { decodePosition, type StreamPosition } from "./position.ts";
import { openSink } from "./sink.ts";
import { type SnapshotTerms, sendSnapshot } from "./snapshot.ts";
import { type Culprit, SNAPSHOT, StreamStop, sameCulprit } from "./stop.ts";
import type { TranslatorOptions } from "./translator.ts";

/** Plain data. */
export interface AttemptTerms extends Omit<StreamSettings, "sink"> {
  readonly owner: string;
  readonly hasCommitted: boolean;
  readonly decided: Decided | undefined;
  readonly suspect: Culprit | undefined;
  /** The operator's `--from`, which replaces the sink's position. */
  readonly restartFrom: string | undefined;
}

export type AttemptNotice =
  | ({ readonly kind: "committed" } & Committed)
  | { readonly kind: "snapshot"; readonly records: number }
  | { readonly kind: "failing"; readonly message: string };

export interface AttemptParts {
  readonly log: Log;
  readonly host: StreamHost;
  readonly sink: ConfiguredSinkPlugin;
  readonly chain: SnapshotTerms["chain"];
  notify(notice: AttemptNotice): void;
}

const FORGOTTEN = "its sink no longer holds its position; restore the sink and resume it, or resume it to start anew";

export const attempt = Effect.fnUntraced(function* (
  terms: AttemptTerms,
  { log, host, sink: plugin, chain, notify }: AttemptParts,
): Effect.fn.Return<void, StreamStop | LogError, Scope.Scope> {
  const { name, directory, owner, hasCommitted, format, decided, suspect, restartFrom } = terms;
  // First, so that a relay which has never reached its source fences no other.
  yield* log.changed(undefined);
  const onFailure = (message: string): void => notify({ kind: "failing", message });
  const calls = { name: plugin.name, timeoutMs: terms.timeoutMs, onFailure };
  const sink = yield* openSink(plugin, { stream: name, directory, owner, hasCommitted }, calls);
  const outbox = new Outbox(sink, calls, yield* Effect.scope);
  const { variables } = yield* host.source();

  const translationTo = (emit: (record: SinkRecord) => void): TranslatorOptions => ({
    tables: new TableEncoders(format),
    changes: new ChangeEncoder(sink.topicPrefix ?? name, format, emit),
    lowerCaseTableNames: Number(variables?.lower_case_table_names ?? 0),
  });

  const findStart = (): Effect.Effect<StreamPosition, StreamStop> => {
    if (restartFrom !== undefined) return host.origin(restartFrom);
    if (sink.position !== undefined && sink.position !== null) return decodePosition(sink.position);
    if (hasCommitted) return Effect.fail(new StreamStop({ reason: "forgotten", message: FORGOTTEN }));
    if (!terms.snapshot) return host.origin(terms.from);
    const dropped = decided && sameCulprit(decided.culprit, SNAPSHOT) ? decided.dropped : [];
    const onProgress = (records: number): void => notify({ kind: "snapshot", records });
    onProgress(0);
    return sendSnapshot({ host, outbox, chain, dropped, translationTo, onProgress });
  };

  const start = yield* findStart();
  const onCommit = (committed: Committed): void => notify({ kind: "committed", ...committed });
  const [translation, commitEveryMs] = [translationTo(outbox.add), sink.commitEveryMs ?? 0];
  const source = Effect.map(Effect.suspend(host.source), (now) => ({
    unlogged: now.unlogged,
    logsGtids: !now.variables?.gtid_mode?.startsWith("OFF"),
    complete: host.completeGtids,
  }));
  const reports = { onCommit, onWaiting: onFailure };
  yield* follow({ name, log, outbox, translation, commitEveryMs, source, decided, suspect, ...reports }, start);
}, Effect.scoped);

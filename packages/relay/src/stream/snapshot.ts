/** `snapshot: initial`: the source's existing rows, through the feed's chain, as one transaction of the sink. */

import type { SinkRecord } from "@binrelay/plugins/api";
import { Effect, Redacted } from "effect";
import type { FeedSettings } from "../feed/index.ts";
import { NO_CHAIN, openOrigin, type ServedLog, SnapshotError, survey } from "../snapshot/index.ts";
import { eventsOf } from "./events.ts";
import type { StreamHost } from "./host.ts";
import type { Outbox } from "./outbox.ts";
import type { StreamPosition } from "./position.ts";
import { failure, SNAPSHOT, StreamStop, stopFor } from "./stop.ts";
import { Translator, type TranslatorOptions } from "./translator.ts";
import { visitRun } from "./walk.ts";

export interface SnapshotTerms {
  readonly host: StreamHost;
  readonly outbox: Outbox;
  readonly chain: Pick<FeedSettings, "name" | "plugins" | "timeoutMs"> | undefined;
  readonly dropped: ReadonlyArray<string>;
  translationTo(emit: (record: SinkRecord) => void): TranslatorOptions;
  /** Told how many records have been made so far. */
  onProgress(records: number): void;
}

const MARK = '"snapshot":"true"';

const marked = (record: SinkRecord, mark: string): SinkRecord => {
  const value = record.value as string;
  const at = value.lastIndexOf(MARK);
  return { ...record, value: `${value.slice(0, at)}"snapshot":"${mark}"${value.slice(at + MARK.length)}` };
};

/** Debezium marks the first and last row of the snapshot and of each table, so each record waits for the next. */
class EndMarker {
  private held: { readonly record: SinkRecord; readonly mark: string | undefined } | undefined;

  constructor(private readonly emit: (record: SinkRecord) => void) {}

  readonly add = (record: SinkRecord): void => {
    const { held } = this;
    const opensTable = held?.record.topic !== record.topic;
    this.release(opensTable ? "last_in_data_collection" : held?.mark);
    this.held = { record, mark: !held ? "first" : opensTable ? "first_in_data_collection" : undefined };
  };

  end(): void {
    this.release("last");
  }

  private release(mark: string | undefined): void {
    if (this.held) this.emit(mark ? marked(this.held.record, mark) : this.held.record);
  }
}

const refusal = ({ message }: StreamStop): SnapshotError => new SnapshotError({ reason: "server", message });

/** Only the operator can change a table or a plugin. */
const stopOf = ({ reason, message }: SnapshotError): StreamStop =>
  new StreamStop({
    reason: reason === "refused" || reason === "chain" ? "halt" : "failure",
    message: `snapshot: ${message}`,
  });

/** Leaves the rows in the outbox, uncommitted, and gives the position that goes with them. */
export const sendSnapshot = Effect.fnUntraced(
  function* ({ host, outbox, chain, dropped, translationTo, onProgress }: SnapshotTerms) {
    const { endpoints, sourceId, variables } = yield* host.source();
    if (endpoints.length === 0) return yield* failure({ message: "snapshot: the relay has no source to read" });
    const sources = endpoints.map((endpoint) => ({ ...endpoint, password: Redacted.make(endpoint.password) }));
    const server = yield* Effect.mapError(
      openOrigin({ sources, sourceId, from: undefined, feeds: [], withPrograms: false }, []),
      // Nothing has been read yet, so it costs little to try until the source is back, or a privilege is granted.
      ({ message }) => failure({ message: `snapshot: ${message}` }),
    );
    const log: ServedLog = {
      sourceVariables: variables,
      reach: (point) => Effect.mapError(Effect.asVoid(host.reach(point)), refusal),
      translate: (position) =>
        Effect.mapBoth(host.reach({ gtids: undefined, position }), {
          onSuccess: ({ place }) => place ?? position,
          onFailure: refusal,
        }),
      chain: chain
        ? Effect.mapBoth(host.chainState(), { onSuccess: (state) => ({ ...chain, ...state }), onFailure: refusal })
        : Effect.succeed(NO_CHAIN),
    };
    const { events, take } = yield* survey({ server, log, withPrograms: false, tables: [] });
    const snapshot = yield* take;
    const { point } = snapshot;
    const position: StreamPosition = yield* host.reach(point);

    const marker = new EndMarker(outbox.add);
    const translation = translationTo(marker.add);
    const { file = "", offset = 0 } = point.position ?? {};
    const terms = { file, gtid: undefined, outcome: undefined, dropped, snapshotAt: offset };
    outbox.enter(SNAPSHOT, dropped);
    for (const table of snapshot.tables) {
      // The snapshot's reader passes on only its own kind of error.
      const stops: Array<StreamStop> = [];
      const read = snapshot.read(table, (batch) =>
        visitRun(eventsOf(batch.events, events.format, 0), new Translator(translation, terms), outbox).pipe(
          Effect.map(() => onProgress(outbox.uncommitted)),
          Effect.tapError((stop) => Effect.sync(() => stops.push(stop))),
          Effect.mapError(refusal),
        ),
      );
      yield* Effect.mapError(read, (error) => {
        const [stop] = stops;
        return stop?.subject ? new StreamStop({ ...stopFor(stop), culprit: SNAPSHOT }) : (stop ?? error);
      });
    }
    marker.end();
    return position;
  },
  Effect.scoped,
  Effect.mapError((error) => (error instanceof SnapshotError ? stopOf(error) : error)),
);

/** Debezium's change events: the envelope around a row, its topic, and the records that one change becomes. */

import type { SinkRecord } from "@binrelay/plugins/api";
import type { FlavourName } from "@binrelay/protocol/binlog";
import type { RowsEvent } from "@binrelay/protocol/rows";
import type { FormatOptions } from "./options.ts";
import type { EncodedRow, Rest, RowTaker, TableEncoder } from "./tables.ts";

/** Where a change comes from: the event's `source` field. */
export interface EventSource {
  readonly flavour: FlavourName;
  readonly microseconds: number;
  readonly isSnapshot: boolean;
  readonly serverId: number;
  readonly gtid: string | undefined;
  readonly file: string;
  readonly offset: number;
  readonly thread: number | undefined;
}

/** The release whose format this is. */
const DEBEZIUM_VERSION = "3.7.1.Final";

const quoted = JSON.stringify;

/** V8 keeps a joined string as a tree of its parts until it is read. A batch of such trees is slow to collect. */
const flattened = (text: string): string => {
  Number(text);
  return text;
};

/** The parts of an event that depend on its table, and on what rarely changes between its events. */
interface TableParts {
  readonly topic: string;
  readonly database: string;
  readonly table: string;
  /** The `source` field as far as its GTID, and what that was made from. */
  opening?: { readonly text: string; readonly source: EventSource };
}

const opensAlike = (a: EventSource, b: EventSource): boolean =>
  a.microseconds === b.microseconds && a.serverId === b.serverId && a.flavour === b.flavour;

/** Whole seconds and the rest are each small enough for V8 to print quickly. */
const digitsOf = (microseconds: number): string =>
  `${Math.floor(microseconds / 1e6)}${String(microseconds % 1e6).padStart(6, "0")}`;

/** For the changes of a snapshot, or for those of a log, but not both. */
export class ChangeEncoder {
  private readonly parts = new WeakMap<TableEncoder, TableParts>();
  private file = { name: "", json: '""' };
  private closing = { now: 0, text: "" };

  constructor(
    private readonly topicPrefix: string,
    private readonly options: FormatOptions,
    private readonly emit: (record: SinkRecord) => void,
  ) {}

  rows(encoder: TableEncoder, event: RowsEvent, source: EventSource, tooLarge: RowTaker["tooLarge"]): Rest {
    let parts = this.parts.get(encoder);
    if (parts === undefined) {
      parts = this.partsOf(encoder.map.database, encoder.map.table);
      this.parts.set(encoder, parts);
    }
    const { topic } = parts;
    const envelope = this.envelope(parts, source);
    let number = 0;
    const send = (op: string, before?: EncodedRow, after?: EncodedRow, headers?: SinkRecord["headers"]): void => {
      const { key } = (after ?? before) as EncodedRow;
      const value = envelope(before?.row ?? "null", after?.row ?? "null", number, op);
      this.emit({ topic, key: key && flattened(key), value, headers });
      if (op === "d" && this.options.tombstones) this.emit({ topic, key, value: null, headers });
    };

    const take: RowTaker["take"] = (before, after) => {
      if (!after) send("d", before);
      else if (!before) send(source.isSnapshot ? "r" : "c", undefined, after);
      else if (before.key === after.key) send("u", before, after);
      else {
        send("d", before, undefined, { "__debezium.newkey": String(after.key) });
        send("c", undefined, after, { "__debezium.oldkey": String(before.key) });
      }
      if (!source.isSnapshot) number++;
    };
    return encoder.read(event, { take, tooLarge });
  }

  truncate(database: string, table: string, source: EventSource): void {
    if (!this.options.truncates) return;
    const parts = this.partsOf(database, table);
    this.emit({ topic: parts.topic, key: null, value: this.envelope(parts, source)("null", "null", 0, "t") });
  }

  private partsOf(database: string, table: string): TableParts {
    const topic = `${this.topicPrefix}.${database}.${table}`.replace(/[^\w.-]/g, "_");
    return { topic, database: quoted(database), table: quoted(table) };
  }

  private opening(parts: TableParts, source: EventSource): string {
    if (parts.opening && opensAlike(parts.opening.source, source)) return parts.opening.text;
    const { flavour, microseconds, isSnapshot, serverId } = source;
    const digits = digitsOf(microseconds);
    const [ms, us, ns] = microseconds < 1e6 ? [0, 0, 0] : [digits.slice(0, -3), digits, `${digits}000`];
    const text = flattened(
      `,"source":{"version":"${DEBEZIUM_VERSION}","connector":"${flavour}","name":${quoted(this.topicPrefix)},` +
        `"ts_ms":${ms},"snapshot":"${isSnapshot}","db":${parts.database},"sequence":null,` +
        `"ts_us":${us},"ts_ns":${ns},"table":${parts.table},"server_id":${serverId},"gtid":`,
    );
    parts.opening = { text, source };
    return text;
  }

  private envelope(
    parts: TableParts,
    source: EventSource,
  ): (before: string, after: string, row: number, op: string) => string {
    const { gtid, file, offset, thread } = source;
    const now = Date.now();
    if (now !== this.closing.now) {
      this.closing = { now, text: flattened(`","ts_ms":${now},"ts_us":${now}000,"ts_ns":${now}000000}`) };
    }
    if (file !== this.file.name) this.file = { name: file, json: quoted(file) };
    const upToRow = `${this.opening(parts, source)}${quoted(gtid ?? null)},"file":${this.file.json},"pos":${offset},"row":`;
    const upToOp = `,"thread":${thread ?? null},"query":null},"transaction":null,"op":"`;
    const { text: closing } = this.closing;
    return (before, after, row, op) =>
      flattened(`{"before":${before},"after":${after}${upToRow}${row}${upToOp}${op}${closing}`);
  }
}

/** Debezium's change events: the envelope around a row, its topic, and the records that one change becomes. */

import type { SinkRecord } from "@binrelay/plugins/api";
import type { FlavourName } from "@binrelay/protocol/binlog";
import type { Row } from "@binrelay/protocol/rows";
import type { FormatOptions } from "./options.ts";
import type { TableEncoder } from "./tables.ts";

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

/** The parts of an event that depend on its table alone. */
interface TableParts {
  readonly topic: string;
  readonly database: string;
  readonly table: string;
}

export class ChangeEncoder {
  private readonly parts = new WeakMap<TableEncoder, TableParts>();
  private readonly name: string;

  constructor(
    private readonly topicPrefix: string,
    private readonly options: FormatOptions,
    private readonly emit: (record: SinkRecord) => void,
  ) {
    this.name = quoted(topicPrefix);
  }

  /** The rows of one event. */
  rows(encoder: TableEncoder, rows: Iterable<Row>, source: EventSource): void {
    const parts = this.parts.get(encoder) ?? this.partsOf(encoder.map.database, encoder.map.table);
    this.parts.set(encoder, parts);
    const { topic } = parts;
    const { emit } = this;
    const envelope = this.envelope(parts, source);
    const remove = (key: string | null, value: string, headers?: SinkRecord["headers"]): void => {
      emit({ topic, key, value, headers });
      if (this.options.tombstones) emit({ topic, key, value: null, headers });
    };

    let number = 0;
    for (const { before, after } of rows) {
      const row = source.isSnapshot ? 0 : number++;
      const [oldRow, oldKey] = before ? [encoder.row(before), encoder.key(before)] : ["null", null];
      const [newRow, key] = after ? [encoder.row(after), encoder.key(after)] : ["null", null];
      if (!after) remove(oldKey, envelope(oldRow, newRow, row, "d"));
      else if (!before) emit({ topic, key, value: envelope(oldRow, newRow, row, source.isSnapshot ? "r" : "c") });
      else if (key === oldKey) emit({ topic, key, value: envelope(oldRow, newRow, row, "u") });
      else {
        remove(oldKey, envelope(oldRow, "null", row, "d"), { "__debezium.newkey": String(key) });
        const headers = { "__debezium.oldkey": String(oldKey) };
        emit({ topic, key, value: envelope("null", newRow, row, "c"), headers });
      }
    }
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

  private envelope(
    { database, table }: TableParts,
    { flavour, microseconds, isSnapshot, serverId, gtid, file, offset, thread }: EventSource,
  ): (before: string, after: string, row: number, op: string) => string {
    const now = Date.now();
    const upToRow =
      `,"source":{"version":"${DEBEZIUM_VERSION}","connector":"${flavour}","name":${this.name},` +
      `"ts_ms":${Math.floor(microseconds / 1000)},"snapshot":"${isSnapshot}","db":${database},"sequence":null,` +
      `"ts_us":${microseconds},"ts_ns":${microseconds && `${microseconds}000`},"table":${table},"server_id":${serverId},` +
      `"gtid":${quoted(gtid ?? null)},"file":${quoted(file)},"pos":${offset},"row":`;
    const upToOp = `,"thread":${thread ?? null},"query":null},"transaction":null,"op":"`;
    const end = `","ts_ms":${now},"ts_us":${now}000,"ts_ns":${now}000000}`;
    return (before, after, row, op) => `{"before":${before},"after":${after}${upToRow}${row}${upToOp}${op}${end}`;
  }
}

/** The Table_maps of the current statement, decoded only when their rows are printed. */

import { ProtocolError } from "@binrelay/protocol";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import { decodeTableMap, decodeTableName, readTableId, type TableMap, type TableName } from "@binrelay/protocol/rows";

/** Far more than one statement can use. */
const MAX_TABLES = 10_000;

interface Mapped {
  readonly event: BinlogEvent;
  table?: TableMap;
}

export class Tables {
  readonly #mapped = new Map<number, Mapped>();

  /** `fractionDigits` is the user's word on columns whose Table_map does not give theirs. */
  constructor(private readonly fractionDigits: number | undefined) {}

  add(event: BinlogEvent): void {
    if (this.#mapped.size >= MAX_TABLES) throw new ProtocolError(`a statement maps over ${MAX_TABLES} tables`);
    this.#mapped.set(readTableId(event.body), { event });
  }

  clear(): void {
    this.#mapped.clear();
  }

  nameFor({ body }: BinlogEvent): TableName | undefined {
    const mapped = this.#mapped.get(readTableId(body));
    return mapped && decodeTableName(mapped.event.body);
  }

  /** The table of a Table_map that was added, or of a rows event. */
  tableFor({ body }: BinlogEvent): TableMap {
    const mapped = this.#mapped.get(readTableId(body));
    if (!mapped) throw new ProtocolError("no Table_map describes these rows; is it in the file before?");
    mapped.table ??= this.#decode(mapped.event);
    return mapped.table;
  }

  #decode({ body, format }: BinlogEvent): TableMap {
    const table = decodeTableMap(body, format.flavour);
    const columns = table.columns.map((column) =>
      column.oldFormat ? { ...column, scale: column.scale ?? this.fractionDigits } : column,
    );
    return { ...table, columns };
  }
}

/** The Table_maps met so far. A source repeats them before every statement, so each is decoded only once. */

import { ProtocolError } from "@binrelay/protocol";
import type { FlavourName } from "@binrelay/protocol/binlog";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import { decodeTableMap, decodeTableName, readTableId, type TableMap, type TableName } from "@binrelay/protocol/rows";

/** Far more than one statement can use. */
const MAX_TABLES = 10_000;

interface Mapped {
  readonly body: Buffer;
  readonly flavour: FlavourName;
  table?: TableMap;
}

export class Tables {
  readonly #mapped = new Map<number, Mapped>();

  /** `fractionDigits` is the user's word on columns whose Table_map does not give theirs. */
  constructor(private readonly fractionDigits: number | undefined) {}

  add({ body, format }: BinlogEvent): void {
    const id = readTableId(body);
    const known = this.#mapped.get(id);
    // The map's order is that of last use.
    this.#mapped.delete(id);
    this.#mapped.set(id, known?.body.equals(body) ? known : { body: Buffer.from(body), flavour: format.flavour });
    const [oldest = id] = this.#mapped.size > MAX_TABLES ? this.#mapped.keys() : [];
    if (oldest !== id) this.#mapped.delete(oldest);
  }

  nameFor({ body }: BinlogEvent): TableName | undefined {
    const mapped = this.#mapped.get(readTableId(body));
    return mapped && decodeTableName(mapped.body);
  }

  /** The table of a Table_map that was added, or of a rows event. */
  tableFor({ body }: BinlogEvent): TableMap {
    const mapped = this.#mapped.get(readTableId(body));
    if (!mapped) throw new ProtocolError("no Table_map describes these rows; is it in the file before?");
    mapped.table ??= this.#decode(mapped);
    return mapped.table;
  }

  #decode({ body, flavour }: Mapped): TableMap {
    const table = decodeTableMap(body, flavour);
    const columns = table.columns.map((column) =>
      column.oldFormat ? { ...column, scale: column.scale ?? this.fractionDigits } : column,
    );
    return { ...table, columns };
  }
}

/** What a Table_map says. A source repeats it before every statement, so it is decoded and renamed only once. */

import type { TableName } from "@binrelay/plugins/api";
import { ProtocolError } from "@binrelay/protocol";
import { type FlavourName, HEADER_LENGTH } from "@binrelay/protocol/binlog";
import { decodeTableMap, decodeTableName, renameTableMap, type TableMap } from "@binrelay/protocol/rows";
import { bodyEnd, holds, type SourceEvent } from "./source-event.ts";

const MAX_NAME_CHARACTERS = 64;
const MAX_CACHED_TABLES = 4096;

export class TableShape {
  readonly database: string;
  readonly name: string;
  readonly qualifiedName: TableName;
  #definition: TableMap | undefined;
  #renamed: TableShape | undefined;

  constructor(
    readonly body: Buffer,
    private readonly flavour: FlavourName,
  ) {
    ({ database: this.database, table: this.name } = decodeTableName(body));
    this.qualifiedName = Object.freeze({ database: this.database, name: this.name });
  }

  definition(): TableMap {
    this.#definition ??= decodeTableMap(this.body, this.flavour);
    return this.#definition;
  }

  renamed(database: string, name: string): TableShape {
    if (this.#renamed?.database === database && this.#renamed.name === name) return this.#renamed;
    for (const part of [database, name]) {
      if (part.length === 0 || part.length > MAX_NAME_CHARACTERS) {
        throw new ProtocolError(`the name "${part}" must have 1 to ${MAX_NAME_CHARACTERS} characters`);
      }
    }
    this.#renamed = new TableShape(renameTableMap(this.body, database, name), this.flavour);
    return this.#renamed;
  }
}

export class TableShapes {
  readonly #byId = new Map<number, TableShape>();

  of(id: number, event: SourceEvent): TableShape {
    const from = event.at + HEADER_LENGTH;
    const to = bodyEnd(event);
    const known = this.#byId.get(id);
    if (known && holds(event.bytes, from, to, known.body)) return known;
    if (this.#byId.size >= MAX_CACHED_TABLES) this.#byId.clear();
    const shape = new TableShape(Buffer.from(event.bytes.subarray(from, to)), event.format.flavour);
    this.#byId.set(id, shape);
    return shape;
  }
}

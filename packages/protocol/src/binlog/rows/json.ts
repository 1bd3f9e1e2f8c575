/** The values of MySQL's JSON columns: whole documents, and the edits that a partial update logs in their place. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import { decodeJson } from "./json-decode.ts";

/** Keeps the binary form, because text cannot tell a date from a string or a decimal from a double. */
export class JsonDocument {
  readonly text: string;

  constructor(readonly bytes: Buffer) {
    this.text = decodeJson(bytes);
  }

  toString(): string {
    return this.text;
  }
}

const OPERATIONS = ["replace", "insert", "remove"] as const;

interface JsonEdit {
  readonly operation: (typeof OPERATIONS)[number];
  readonly path: string;
  /** Absent for `remove`. */
  readonly value?: JsonDocument;
}

/** Changes to the document that the replica holds, in order. */
export class JsonEdits {
  constructor(readonly edits: readonly JsonEdit[]) {}
}

export const decodeJsonEdits = (bytes: Buffer): JsonEdits => {
  const reader = new ByteReader(bytes);
  const edits: JsonEdit[] = [];
  while (reader.remaining > 0) {
    const operation = OPERATIONS[reader.u8()];
    if (!operation) throw new ProtocolError("a partial JSON update has an unknown operation");
    const edit = { operation, path: reader.text(reader.lenenc()) };
    edits.push(operation === "remove" ? edit : { ...edit, value: new JsonDocument(reader.lenencBytes()) });
  }
  return new JsonEdits(edits);
};

export const encodeJsonEdits = ({ edits }: JsonEdits): Buffer => {
  const writer = new ByteWriter();
  for (const { operation, path, value } of edits) {
    writer.u8(OPERATIONS.indexOf(operation)).lenencBytes(path);
    if (operation === "remove") continue;
    if (!value) throw new ProtocolError(`a JSON ${operation} needs a value`);
    writer.lenencBytes(value.bytes);
  }
  return writer.finish();
};

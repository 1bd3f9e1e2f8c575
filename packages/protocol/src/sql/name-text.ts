/** Names as a statement spells them, in its own character set. */

import { isAscii, isUtf8 } from "node:buffer";
import { decodeText, encodeText } from "../binlog/rows/index.ts";
import { ProtocolError } from "../bytes.ts";
import type { SqlSyntax } from "./syntax.ts";

/** The servers take the names of a `binary` client to be UTF-8. */
const charsetOf = ({ charset = "binary" }: SqlSyntax): string => (charset === "binary" ? "utf8mb4" : charset);

export const decodeName = (bytes: Buffer, syntax: SqlSyntax): string => {
  if (syntax.preferUtf8 && isUtf8(bytes)) return bytes.toString();
  const name = isAscii(bytes) ? bytes.toString("latin1") : decodeText(bytes, charsetOf(syntax));
  if (name === undefined) throw new ProtocolError(`a name is not valid ${charsetOf(syntax)}`);
  return name;
};

/** In backticks, which every sql_mode accepts. Undefined if the character set cannot spell the name. */
export const quoteName = (name: string, syntax: SqlSyntax): Buffer | undefined => {
  const quoted = `\`${name.replaceAll("`", "``")}\``;
  const plain = Buffer.from(quoted);
  return isAscii(plain) ? plain : encodeText(quoted, charsetOf(syntax));
};

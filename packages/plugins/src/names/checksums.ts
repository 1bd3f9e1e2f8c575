/** The statements by which pt-table-checksum compares a table on the source and its replicas. */

import type { StatementChange, TableName } from "../api/index.ts";

const CHECKSUM_QUERY =
  /^\s*(?:\/\*[^*]*\*\/\s*)?(?:REPLACE|INSERT) INTO .{1,800}? \(db, tbl, chunk, chunk_index, lower_boundary, upper_boundary, this_cnt, this_crc\) SELECT\b/;
const CHECKSUM_UPDATE =
  /^UPDATE .{1,800}? SET chunk_time = '[^']*', (?:master|source)_crc = [^,]*, \w+_cnt = \S+ WHERE db = '(.*)' AND tbl = '(.*)' AND chunk = /s;
const HEAD_BYTES = 1024;

/**
 * Whether it stores the checksum of a chunk. The tool always logs that as a statement, and the chunk's bounds in it are
 * real values of the table.
 */
export const isChecksumQuery = ({ sql }: StatementChange): boolean =>
  CHECKSUM_QUERY.test(sql.toString("latin1", 0, HEAD_BYTES));

/** After each chunk, the tool records the source's checksum with an UPDATE. Gives the table that this is about. */
export const checksummedTable = ({ sql }: StatementChange): TableName | undefined => {
  if (sql.length > 2 * HEAD_BYTES || !sql.includes("chunk_time")) return undefined;
  const [, database, name] = CHECKSUM_UPDATE.exec(sql.toString()) ?? [];
  const unescaped = (text: string): string => text.replace(/\\(.)|'(')/gs, "$1$2");
  return database && name ? { database: unescaped(database), name: unescaped(name) } : undefined;
};

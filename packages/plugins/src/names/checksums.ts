/** The statements by which pt-table-checksum compares a table on the source and its replicas. */

import type { StatementChange } from "../api/index.ts";

const CHECKSUM_QUERY =
  /^\s*(?:\/\*[^*]*\*\/\s*)?(?:REPLACE|INSERT) INTO .{1,800}? \(db, tbl, chunk, chunk_index, lower_boundary, upper_boundary, this_cnt, this_crc\) SELECT\b/;
const HEAD_BYTES = 1024;

/**
 * Whether it stores the checksum of a chunk. The tool always logs that as a statement, and the chunk's bounds in it are
 * real values of the table.
 */
export const isChecksumQuery = ({ sql }: StatementChange): boolean =>
  CHECKSUM_QUERY.test(sql.toString("latin1", 0, HEAD_BYTES));

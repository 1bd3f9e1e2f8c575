/** The few fields inside event bodies that are read in place, without decoding the event. */

import { HEADER_LENGTH } from "./event.ts";

/** From the start of a Query event. */
export const QueryOffset = {
  databaseLength: HEADER_LENGTH + 8,
  statusLength: HEADER_LENGTH + 11,
  status: HEADER_LENGTH + 13,
} as const;

const MARIADB_GTID_FLAGS = HEADER_LENGTH + 12;
const STANDALONE = 0x01;

/** Whether the MariaDB GTID event at `at` opens a single statement, with no commit to follow. */
export const isStandalone = (bytes: Buffer, at: number): boolean =>
  ((bytes[at + MARIADB_GTID_FLAGS] as number) & STANDALONE) !== 0;

/** The status flags of a session. Drivers go by them to commit, and to escape strings. */

import { ServerStatus } from "@binrelay/protocol/wire";
import type { SourceProfile } from "../../log/index.ts";

/** Those that describe the session, and not one reply. */
export const SESSION_FLAGS: number =
  ServerStatus.inTransaction |
  ServerStatus.inReadOnlyTransaction |
  ServerStatus.autocommit |
  ServerStatus.noBackslashEscapes;

/** What a new session on the source would have. */
export const initialStatus = (profile: SourceProfile | undefined, autocommit: boolean = true): number =>
  (autocommit ? ServerStatus.autocommit : 0) |
  (profile?.variables.sql_mode?.includes("NO_BACKSLASH_ESCAPES") ? ServerStatus.noBackslashEscapes : 0);

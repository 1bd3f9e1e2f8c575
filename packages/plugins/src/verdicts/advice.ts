/** Words that several halts share. */

import type { FeedContext } from "../api/index.ts";

/** The doubt when it matters which way a statement's names are read. */
export const TWO_SPELLINGS =
  "its names may be in UTF-8 rather than in the session's character set, and would then be other objects. Have the client use utf8mb4";

/** How to get past a statement whose rows the replica cannot work out, and how to avoid the next one. */
export const rowFormatAdvice = ({ binlogFormat }: FeedContext): string => {
  const avoid =
    binlogFormat === "ROW"
      ? "The source is in row format now, so this statement is older, or its session chose another format. Have such sessions keep to row format"
      : "To avoid the next, set binlog_format=ROW on the source";
  return `Make its changes to kept tables on the replica by hand, and --drop it. ${avoid}`;
};

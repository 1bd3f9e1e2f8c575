/** A log's figures, for status. */

import type { LogStatus } from "../status.ts";
import type { Log } from "./log.ts";

export const logStatus = (log: Log): LogStatus => {
  const end = log.end();
  return {
    timeline: end?.file.timeline.number ?? 0,
    files: log.files().length,
    bytes: log.bytesAfter(),
    end: end ? { file: end.file.name, offset: end.offset } : null,
    gtids: end?.gtids.position() ?? "",
    lastEventAt: end?.timestamp ?? null,
  };
};

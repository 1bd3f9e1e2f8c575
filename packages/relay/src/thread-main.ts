/** What a worker thread can be asked to run. */

import { loadFeedJob } from "./feed/index.ts";
import { loadStreamJob } from "./stream/index.ts";
import { serveJobs } from "./threads/index.ts";

export const threadMain = (): void =>
  serveJobs({
    archive: async () => (await import("./archive/index.ts")).archiveJob,
    feed: loadFeedJob,
    stream: loadStreamJob,
  });

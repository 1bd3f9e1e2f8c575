/** What a worker thread can be asked to run. */

import { serveJobs } from "./threads/index.ts";

export const threadMain = (): void =>
  serveJobs({
    archive: async () => (await import("./archive/index.ts")).archiveJob,
    feed: async () => (await import("./feed/index.ts")).feedJob,
    stream: async () => (await import("./stream/index.ts")).streamJob,
  });

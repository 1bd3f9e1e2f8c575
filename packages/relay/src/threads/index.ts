export { Activity } from "./activity.ts";
export { type Calls, callsOver, serveCalls } from "./calls.ts";
export { type Job, serveJobs } from "./jobs.ts";
export { type ThreadLease, type ThreadOptions, Threads } from "./pool.ts";
export { ThreadError } from "./thread.ts";

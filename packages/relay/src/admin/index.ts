export { askStatus, askToAccept, askToLocate, askToResume, askToResumeStream, askToSwitchSource } from "./control.ts";
export { formatBytes, formatCount, formatPosition, formatSeconds, plural } from "./format.ts";
export { serveAdmin } from "./serve.ts";

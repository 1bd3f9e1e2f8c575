export { askStatus, askToAccept, askToLocate, askToResume } from "./control.ts";
export { formatBytes, formatCount, formatPosition, formatSeconds, plural } from "./format.ts";
export { serveAdmin } from "./serve.ts";

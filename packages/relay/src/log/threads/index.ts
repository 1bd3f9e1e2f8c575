export { attachLog, borrowLog } from "./attach.ts";
export { lendLog, shareLog } from "./share.ts";

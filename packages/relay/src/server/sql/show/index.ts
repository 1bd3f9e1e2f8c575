export { showGrants, showProcesses, showReplicas, showWarnings } from "./connections.ts";
export { showEvents } from "./events.ts";
export { showLogStatus, showLogs } from "./logs.ts";
export { showSourceStatus } from "./source-status.ts";
export { showVariables } from "./variables.ts";

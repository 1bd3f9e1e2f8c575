export { backOff } from "./back-off.ts";
export { superviseListener } from "./listener.ts";
export { Supervisor, supervise, superviseEvery, TaskList } from "./supervisor.ts";

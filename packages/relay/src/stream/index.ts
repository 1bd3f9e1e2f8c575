export type { StreamSettings } from "./options.ts";
export type { StreamOrder } from "./runner.ts";
export { Streams } from "./streams.ts";
export { streamJob } from "./thread.ts";

import type { streamJob } from "./thread.ts";

export type { StreamSettings } from "./options.ts";
export type { StreamOrder } from "./runner.ts";
export { Streams } from "./streams.ts";

export const loadStreamJob = async (): Promise<typeof streamJob> => (await import("./thread.ts")).streamJob;

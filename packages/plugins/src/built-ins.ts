/** The plugins that a configuration can name without a path or package. */

import type { FeedPlugin, SinkPlugin, SourcePlugin } from "./api/index.ts";

export type Plugin<Options = unknown> = SourcePlugin<Options> | FeedPlugin<Options> | SinkPlugin<Options>;

type Load = () => Promise<Plugin>;

/** By name. Loading code is most of the relay's start, so each is loaded only if a configuration names it. */
export const builtIns: ReadonlyMap<string, Load> = new Map<string, Load>([
  ["semisync", async () => (await import("./semisync/index.ts")).semisync],
  ["filter", async () => (await import("./filter/index.ts")).filter],
  ["rewrite", async () => (await import("./rewrite/index.ts")).rewrite],
  ["mask", async () => (await import("./mask/index.ts")).mask],
  ["kafka", async () => (await import("./kafka/index.ts")).kafka],
  ["file", async () => (await import("./file/index.ts")).file],
]);

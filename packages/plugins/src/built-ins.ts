/** The plugins that a configuration can name without a path or package. */

import type { FeedPlugin, SourcePlugin } from "./api/index.ts";
import { filter } from "./filter/index.ts";
import { mask } from "./mask/index.ts";
import { rewrite } from "./rewrite/index.ts";
import { semisync } from "./semisync/index.ts";

export type Plugin<Options = unknown> = SourcePlugin<Options> | FeedPlugin<Options>;

export const builtIns: ReadonlyArray<Plugin> = [semisync, filter, rewrite, mask];

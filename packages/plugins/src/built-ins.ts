/** The plugins that a configuration can name without a path or package. */

import type { FeedPlugin, SinkPlugin, SourcePlugin } from "./api/index.ts";
import { file } from "./file/index.ts";
import { filter } from "./filter/index.ts";
import { kafka } from "./kafka/index.ts";
import { mask } from "./mask/index.ts";
import { rewrite } from "./rewrite/index.ts";
import { semisync } from "./semisync/index.ts";

export type Plugin<Options = unknown> = SourcePlugin<Options> | FeedPlugin<Options> | SinkPlugin<Options>;

export const builtIns: ReadonlyArray<Plugin> = [semisync, filter, rewrite, mask, kafka, file];

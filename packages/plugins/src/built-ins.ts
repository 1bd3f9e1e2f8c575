/** The plugins that a configuration can name without a path or package. */

import type { Plugin } from "./configured.ts";
import { filter } from "./filter/index.ts";
import { mask } from "./mask/index.ts";
import { rewrite } from "./rewrite/index.ts";
import { semisync } from "./semisync/index.ts";

export const builtIns: ReadonlyArray<Plugin> = [semisync, filter, rewrite, mask];

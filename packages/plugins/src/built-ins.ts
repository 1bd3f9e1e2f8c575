/** The plugins that a configuration can name without a path or package. */

import type { Plugin } from "./configured.ts";

export const builtIns: ReadonlyArray<Plugin> = [];

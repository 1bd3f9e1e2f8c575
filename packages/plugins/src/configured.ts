/** A plugin together with its checked options: what a chain is made of. */

import type { Effect, Scope } from "effect";
import type { PluginError } from "./api/errors.ts";
import type { SourceContext, SourceHooks } from "./api/source-plugin.ts";

export interface ConfiguredSourcePlugin {
  readonly name: string;
  make(context: SourceContext): Effect.Effect<SourceHooks, PluginError, Scope.Scope>;
}

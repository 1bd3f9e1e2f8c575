/** A plugin together with its checked options: what a chain is made of. */

import type { Effect, Scope } from "effect";
import type {
  FeedContext,
  FeedHooks,
  FeedPlugin,
  PluginError,
  SourceContext,
  SourceHooks,
  SourcePlugin,
} from "./api/index.ts";

export type Plugin<Options = unknown> = SourcePlugin<Options> | FeedPlugin<Options>;

export interface ConfiguredSourcePlugin {
  readonly name: string;
  make(context: SourceContext): Effect.Effect<SourceHooks, PluginError, Scope.Scope>;
}

export interface ConfiguredFeedPlugin {
  readonly name: string;
  make(context: FeedContext): Effect.Effect<FeedHooks, PluginError, Scope.Scope>;
}

/** Binds a plugin to options that its Schema has decoded. */
export function configure<Options>(plugin: SourcePlugin<Options>, options: Options): ConfiguredSourcePlugin;
export function configure<Options>(plugin: FeedPlugin<Options>, options: Options): ConfiguredFeedPlugin;
export function configure<Options, Context, Made>(
  plugin: { readonly name: string; make(options: Options, context: Context): Made },
  options: Options,
): { readonly name: string; make(context: Context): Made } {
  return { name: plugin.name, make: (context: Context): Made => plugin.make(options, context) };
}

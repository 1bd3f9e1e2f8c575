/** A plugin together with its checked options: what a chain is made of. */

import type { Plugin } from "@binrelay/plugins";
import type {
  CheckedSource,
  CheckResult,
  FeedContext,
  FeedHooks,
  FeedPlugin,
  Fenced,
  PluginError,
  Sink,
  SinkContext,
  SinkPlugin,
  SourceContext,
  SourceHooks,
  SourcePlugin,
} from "@binrelay/plugins/api";
import type { Effect, Schema, Scope } from "effect";
import type { PortablePlugin } from "./portable.ts";

export interface ConfiguredSourcePlugin {
  readonly name: string;
  make(context: SourceContext): Effect.Effect<SourceHooks, PluginError, Scope.Scope>;
}

export interface ConfiguredFeedPlugin {
  readonly name: string;
  /** Differs whenever its options do. It tells whose state is whose where a chain has one plugin twice. */
  readonly fingerprint?: string | undefined;
  /** Undefined for one that must run in the relay's own thread. */
  readonly portable?: PortablePlugin | undefined;
  readonly state?: Schema.Codec<unknown, unknown> | undefined;
  readonly check?: ((source: CheckedSource) => CheckResult) | undefined;
  make(context: FeedContext): Effect.Effect<FeedHooks, PluginError, Scope.Scope>;
}

export interface ConfiguredSinkPlugin {
  readonly name: string;
  /** Undefined for one that must run in the relay's own thread. */
  readonly portable?: PortablePlugin | undefined;
  make(context: SinkContext): Effect.Effect<Sink, PluginError | Fenced, Scope.Scope>;
}

/** Binds a plugin to options that its Schema has decoded. */
export function configure<Options>(plugin: SourcePlugin<Options>, options: Options): ConfiguredSourcePlugin;
export function configure<Options>(plugin: FeedPlugin<Options>, options: Options): ConfiguredFeedPlugin;
export function configure<Options>(plugin: SinkPlugin<Options>, options: Options): ConfiguredSinkPlugin;
export function configure<Options>(
  plugin: Plugin<Options>,
  options: Options,
): ConfiguredSourcePlugin | ConfiguredFeedPlugin | ConfiguredSinkPlugin {
  const { name } = plugin;
  if (plugin.kind === "source") return { name, make: (context: SourceContext) => plugin.make(options, context) };
  if (plugin.kind === "sink") return { name, make: (context: SinkContext) => plugin.make(options, context) };
  return {
    name,
    state: plugin.state,
    check: plugin.check?.bind(plugin, options),
    make: (context: FeedContext) => plugin.make(options, context),
  };
}

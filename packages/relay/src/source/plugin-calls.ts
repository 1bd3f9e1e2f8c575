/** Calls into source plugins, so that a hook which fails, throws, is interrupted or overruns ends the connection. */

import type { PluginError } from "@binrelay/plugins/api";
import { Cause, Effect } from "effect";
import { SourceError } from "./errors.ts";

/** A hook overruns its limit by at most this, or by a quarter of the limit if that is less. */
const LOOK_EVERY_MS = 1000;

export interface TimedPlugin {
  readonly name: string;
  /** How long one of its hooks may take. */
  readonly limitMs: number;
}

export const pluginFailed = (name: string, why: string): SourceError =>
  new SourceError({ reason: "plugin", message: `source plugin ${name} failed: ${why}` });

export const describeCause = (cause: Cause.Cause<unknown>): string => {
  if (Cause.hasInterruptsOnly(cause)) return "it was interrupted";
  const error = Cause.squash(cause);
  return error instanceof Error ? error.message : String(error);
};

export const tooSlow = ({ name, limitMs }: TimedPlugin, hook: string): SourceError =>
  pluginFailed(name, `its ${hook} hook did not return within ${limitMs / 1000} s; see source.pluginTimeout`);

/** A plugin's defects and interruptions count as its failures: they end the connection, not the relay. */
export const asPluginFailure = <A, R>(
  name: string,
  effect: () => Effect.Effect<A, PluginError, R>,
): Effect.Effect<A, SourceError, R> =>
  Effect.catchCause(Effect.suspend(effect), (cause) => Effect.fail(pluginFailed(name, describeCause(cause))));

/** Times hooks that run one after another. They are on the path of every acknowledgement, so none sets a timer. */
export class HookTimer {
  private running: { readonly plugin: TimedPlugin; readonly hook: string; waitedMs: number } | undefined;

  call<A, R>(
    plugin: TimedPlugin,
    hook: string,
    effect: () => Effect.Effect<A, PluginError, R>,
  ): Effect.Effect<A, SourceError, R> {
    const started = asPluginFailure(plugin.name, () => {
      this.running = { plugin, hook, waitedMs: 0 };
      return effect();
    });
    return Effect.map(started, this.returned);
  }

  private readonly returned = <A>(result: A): A => {
    this.running = undefined;
    return result;
  };

  /** The plugin whose hook has not returned. */
  current(): string | undefined {
    return this.running?.plugin.name;
  }

  /** Fails when a hook overruns. `shortestMs` is the least of the plugins' limits. */
  overrun(shortestMs: number): Effect.Effect<never, SourceError> {
    const periodMs = Math.min(LOOK_EVERY_MS, Math.ceil(shortestMs / 4));
    const look = Effect.suspend(() => {
      const { running } = this;
      if (running === undefined) return Effect.void;
      if (running.waitedMs >= running.plugin.limitMs) return tooSlow(running.plugin, running.hook);
      running.waitedMs += periodMs;
      return Effect.void;
    });
    return Effect.forever(Effect.delay(look, periodMs));
  }
}

/** The relay inside another program. */

import { Context, Effect, Layer } from "effect";
import { serveAdmin } from "./admin/index.ts";
import { type RelayConfig, settingsFrom } from "./config/index.ts";
import { makeRelay } from "./relay.ts";
import type { RelayStatus } from "./status.ts";

export type { RelayConfig, RelayStatus };

export class Relay extends Context.Service<Relay, { readonly status: Effect.Effect<RelayStatus> }>()(
  "binrelay/Relay",
) {}

/**
 * Runs a relay for as long as the Layer is in use. `config` has the keys of the configuration file; its text is taken
 * literally, and its paths are relative to the working directory.
 */
export const layer = (config: RelayConfig): Layer.Layer<Relay, { readonly message: string }> =>
  Layer.effect(
    Relay,
    Effect.gen(function* () {
      const settings = yield* settingsFrom(config);
      const relay = yield* makeRelay(settings);
      yield* relay.supervising(serveAdmin(relay, settings));
      return { status: relay.status };
    }),
  );

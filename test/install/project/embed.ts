/** A user's program that runs the relay as a Layer until it has mirrored a GTID position. */

import { layer, Relay } from "binrelay";
import { Console, Effect, Schedule } from "effect";

const [url = "", dataDir = "", gtids = ""] = process.argv.slice(2);

const program = Effect.gen(function* () {
  const relay = yield* Relay;
  const status = yield* Effect.repeat(relay.status, {
    schedule: Schedule.spaced("20 millis"),
    until: ({ mirror }) => mirror.gtids === gtids,
  });
  yield* Console.log(`mirrored ${status.mirror.gtids}`);
});

const relay = layer({ source: { urls: [url] }, dataDir, listen: "127.0.0.1:0" });

await Effect.runPromise(program.pipe(Effect.provide(relay)));

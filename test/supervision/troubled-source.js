/** A source plugin that misbehaves in one hook for as long as a file exists. */

import { existsSync } from "node:fs";
import { Effect, Schema, sourcePlugin } from "binrelay/plugin";

const WAYS = {
  interrupt: Effect.interrupt,
  "interrupt its fiber": Effect.withFiber((fiber) => Effect.sync(() => fiber.interruptUnsafe())),
  hang: Effect.never,
  die: Effect.die(new Error("out of order")),
  return: Effect.void,
};

export default sourcePlugin({
  name: "troubled",
  options: Schema.Struct({ hook: Schema.String, way: Schema.Literals(Object.keys(WAYS)), while: Schema.String }),
  make: (options) => {
    const troubled = (hook) => hook === options.hook && existsSync(options.while);
    const run = (hook) => (troubled(hook) ? WAYS[options.way] : Effect.void);
    const background = Effect.suspend(() =>
      troubled("background") ? WAYS[options.way] : Effect.delay(background, "20 millis"),
    );
    const session = { resuming: () => run("resuming"), stored: () => run("stored"), background };
    return Effect.succeed({ connect: () => Effect.as(run("connect"), session) });
  },
});

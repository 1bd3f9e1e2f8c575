import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Effect, Latch, Logger } from "effect";
import { TestClock } from "effect/testing";
import { expect, test } from "vitest";
import { Supervisor, supervise, superviseEvery, superviseListener, TaskList } from "./index.ts";

/** Runs `body` on a clock that only it moves. */
const run = (body) => {
  const list = new TaskList();
  const lines = [];
  return Effect.gen(() => body({ task: () => list.status()[0], lines })).pipe(
    Effect.scoped,
    Effect.tap(() => Effect.sync(() => expect(list.status()).toEqual([]))),
    Effect.provideService(Supervisor, list),
    Effect.provide([TestClock.layer(), Logger.layer([Logger.make(({ message }) => lines.push(String(message)))])]),
    Effect.runPromise,
  );
};

test.each([
  ["returns", Effect.void, "it returned"],
  ["fails", Effect.fail(new Error("no luck")), "it failed: no luck"],
  ["throws", Effect.die("a bug"), "it failed: a bug"],
  ["ends in an interruption", Effect.interrupt, "it was interrupted"],
  [
    "interrupts its fiber",
    Effect.withFiber((fiber) => Effect.sync(() => fiber.interruptUnsafe())),
    "it was interrupted",
  ],
])("a task that %s is logged once, shown, and restarted until it lasts", (_, ending, reason) =>
  run(function* ({ task, lines }) {
    let runs = 0;
    yield* supervise(
      "chore",
      Effect.suspend(() => (++runs <= 3 ? ending : Effect.never)),
    );
    yield* TestClock.adjust("2 seconds");
    expect(task()).toEqual({ name: "chore", state: "restarting", reason, restarts: 3 });
    yield* TestClock.adjust("5 seconds");
    expect(task()).toEqual({ name: "chore", state: "running", reason: null, restarts: 3 });
    expect(lines).toEqual([`chore has stopped, and will be restarted: ${reason}`, "chore is running again"]);
  }),
);

test("a step that takes over a minute is stuck until it returns, and a wait for the next is not", () =>
  run(function* ({ task, lines }) {
    const done = Latch.makeUnsafe(false);
    yield* superviseEvery("chore", Effect.sleep("5 minutes"), done.await);
    yield* TestClock.adjust("350 seconds");
    expect(task().state).toBe("running");
    yield* TestClock.adjust("20 seconds");
    expect(task()).toMatchObject({ state: "stuck", restarts: 0 });
    yield* done.open;
    yield* TestClock.adjust("2 seconds");
    expect(task().state).toBe("running");
    expect(lines).toEqual(["chore is stuck: it has made no progress for over 60 s", "chore is moving again"]);
  }));

test("a listener whose socket closes is bound again", () =>
  run(function* ({ task }) {
    const server = createServer((socket) => socket.end());
    const listen = (port) => Effect.promise(() => once(server.listen(port, "127.0.0.1"), "listening"));
    yield* listen(0);
    const { port } = server.address();
    yield* superviseListener("listener", server, listen(port));
    yield* TestClock.adjust(1);
    yield* Effect.promise(() => once(server.close(), "close"));
    yield* TestClock.adjust("1 second");
    expect(task()).toMatchObject({ state: "restarting", reason: "it failed: its socket was closed" });
    yield* Effect.promise(() => once(connect(port, "127.0.0.1").resume(), "end"));
    server.close();
  }));

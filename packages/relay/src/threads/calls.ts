/** Calls to another thread's functions over a port. Arguments and results must survive a structured clone. */

import type { MessagePort } from "node:worker_threads";
import { Cause, Effect, Exit, FiberMap, type Scope } from "effect";

/** What is left of an error in the other thread. */
interface Fault {
  readonly reason?: string | undefined;
  readonly message: string;
}

/** Functions that fail with `E`. */
export type Calls<Api, E extends Fault> = {
  readonly [Name in keyof Api]: (...args: never[]) => Effect.Effect<unknown, E>;
};

type Request = { readonly id: number } & (
  | { readonly name: string; readonly args: never[] }
  | { readonly name?: never }
);
type Reply = { readonly id: number; readonly value?: unknown; readonly fault?: Fault };

/** A `Buffer` arrives as a plain `Uint8Array`. One that is an argument or a whole result is made a `Buffer` again. */
const revive = (value: unknown): unknown =>
  value instanceof Uint8Array ? Buffer.from(value.buffer, value.byteOffset, value.length) : value;

/** A result that is a `Buffer` with memory of its own is handed over, so the function must not keep it. */
export const serveCalls = Effect.fnUntraced(function* <Api extends Calls<Api, Fault>>(
  port: MessagePort,
  api: Api,
): Effect.fn.Return<void, never, Scope.Scope> {
  const running = yield* FiberMap.make<number>();
  const run = yield* FiberMap.runtime(running)();
  const reply = (id: number, exit: Exit.Exit<unknown, Fault>): void => {
    if (Exit.isFailure(exit)) {
      const error = Cause.squash(exit.cause) as Fault | undefined;
      const fault = { reason: error?.reason, message: error?.message ?? String(error) };
      port.postMessage({ id, fault } satisfies Reply);
      return;
    }
    const { value } = exit;
    const isOwn = Buffer.isBuffer(value) && value.length === value.buffer.byteLength && value.length > Buffer.poolSize;
    port.postMessage({ id, value } satisfies Reply, isOwn ? [value.buffer as ArrayBuffer] : []);
  };
  port.on("message", (request: Request) => {
    // Running anything under a call's id interrupts that call.
    if (request.name === undefined) return void run(request.id, Effect.void);
    const call = Effect.suspend(() => api[request.name as keyof Api](...(request.args.map(revive) as never[])));
    run(
      request.id,
      Effect.map(Effect.exit(call), (exit) => reply(request.id, exit)),
    );
  });
  yield* Effect.addFinalizer(() => Effect.sync(() => port.close()));
});

/** The functions that are served at the other end of `port`. A fault without a `reason` is a defect or a closed port. */
export const callsOver = Effect.fnUntraced(function* <Api extends Calls<Api, E>, E extends Fault>(
  port: MessagePort,
  toError: (fault: Fault) => E,
): Effect.fn.Return<Api, never, Scope.Scope> {
  const pending = new Map<number, (reply: Omit<Reply, "id">) => void>();
  const closed = { fault: { message: "the other thread has ended" } };
  let lastId = 0;
  let isClosed = false;
  port.on("message", (reply: Reply) => pending.get(reply.id)?.(reply));
  port.once("close", () => {
    isClosed = true;
    for (const settle of pending.values()) settle(closed);
  });
  yield* Effect.addFinalizer(() => Effect.sync(() => port.close()));

  const call = (name: string, args: never[]): Effect.Effect<unknown, E> =>
    Effect.callback((resume) => {
      if (isClosed) return resume(Effect.fail(toError(closed.fault)));
      const id = ++lastId;
      pending.set(id, ({ value, fault }) => {
        pending.delete(id);
        resume(fault ? Effect.fail(toError(fault)) : Effect.succeed(revive(value)));
      });
      port.postMessage({ id, name, args } satisfies Request);
      return Effect.sync(() => void (pending.delete(id) && port.postMessage({ id } satisfies Request)));
    });
  return new Proxy({} as Api, {
    get: (_, name) =>
      typeof name === "string" ? (...args: never[]): Effect.Effect<unknown, E> => call(name, args) : undefined,
  });
});

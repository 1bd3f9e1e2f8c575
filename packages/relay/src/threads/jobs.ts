/** A worker's side: runs the jobs that the relay's thread sends, and passes their logs back. */

import { setPriority } from "node:os";
import { parentPort, workerData } from "node:worker_threads";
import { Cause, Effect, Exit, Formatter, Logger, type LogLevel, References, type Scope } from "effect";
import { Activity, ActivityBoard } from "./activity.ts";
import { type JobMessage, PULSE_MS, type StartJob } from "./messages.ts";

/** Its input, notices and output must survive a structured clone. So it gives a failure as a plain output. */
export type Job<Input, Output, Notice = never> = (
  input: Input,
  notify: (notice: Notice) => void,
) => Effect.Effect<Output, never, Scope.Scope>;

/** Each loads its code when it is first needed. */
type JobKinds = Readonly<Record<string, () => Promise<Job<never, unknown, unknown>>>>;

/** Where cores are short, acknowledgements come before a worker's computing. */
const NICENESS = 5;

const asText = (value: unknown): string => (typeof value === "string" ? value : Formatter.format(value));

const loggerTo = (send: (message: JobMessage) => void): Logger.Logger<unknown, void> =>
  Logger.make(({ logLevel, message, cause, fiber }) => {
    const details = Object.entries(fiber.getRef(References.CurrentLogAnnotations));
    if (cause.reasons.length > 0) details.push(["cause", Cause.pretty(cause)]);
    send({
      kind: "log",
      level: logLevel as LogLevel.Severity,
      text: [message].flat().map(asText).join(" "),
      annotations: Object.fromEntries(details.map(([name, value]) => [name, asText(value)])),
    });
  });

const start = (kinds: JobKinds, { kind, input, port, activity, logLevel }: StartJob): void => {
  const send = (message: JobMessage): void => port.postMessage(message);
  const fiber = Effect.promise(kinds[kind] as JobKinds[string]).pipe(
    Effect.flatMap((job) => Effect.scoped(job(input as never, (notice) => send({ kind: "notice", notice })))),
    Effect.provideService(Activity, new ActivityBoard(activity).during),
    Effect.provide(Logger.layer([loggerTo(send)])),
    Effect.provideService(References.MinimumLogLevel, logLevel),
    Effect.runFork,
  );
  port.once("message", () => fiber.interruptUnsafe());
  fiber.addObserver((exit) =>
    send(
      Exit.isSuccess(exit)
        ? { kind: "done", output: exit.value }
        : { kind: "died", message: String(Cause.squash(exit.cause)) },
    ),
  );
};

const yieldToAcknowledgements = (): void => {
  try {
    // Only Linux gives each thread a priority of its own.
    if (process.platform === "linux") setPriority(NICENESS);
  } catch {
    // The process already runs lower than that.
  }
};

export const serveJobs = (kinds: JobKinds): void => {
  yieldToAcknowledgements();
  const pulse = new Int32Array(workerData as SharedArrayBuffer);
  setInterval(() => Atomics.add(pulse, 0, 1), PULSE_MS);
  parentPort?.on("message", (job: StartJob) => start(kinds, job));
};

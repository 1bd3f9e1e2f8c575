/** One worker, as the relay's thread sees it: runs jobs there, and ends it when it no longer answers. */

import { MessageChannel, type MessagePort, Worker } from "node:worker_threads";
import { Data, Deferred, Effect, Option, Queue, References, type Scope } from "effect";
import { ActivityBoard } from "./activity.ts";
import { type JobMessage, PULSE_MS, type StartJob } from "./messages.ts";

export class ThreadError extends Data.TaggedError("ThreadError")<{
  /** `blocked`: it did not yield in time. `memory`: it passed its limit. `crashed`: it threw, or exited. */
  readonly reason: "blocked" | "memory" | "crashed";
  readonly message: string;
  /** The note of the job's `Activity`, if one was under way. */
  readonly activity?: unknown;
}> {}

export interface JobRequest<Notice> {
  /** One of those in thread-main.ts. */
  readonly kind: string;
  readonly input: unknown;
  /** The ports within `input`. */
  readonly ports: ReadonlyArray<MessagePort>;
  /** How long the thread may go without yielding during an `Activity` of this job. */
  readonly activityLimitMs: number;
  onNotice?(notice: Notice): Effect.Effect<void>;
}

/** How much longer it may do so outside any `Activity`, where the largest event takes seconds. */
const OWN_WORK_LIMIT_MS = 60_000;
/** How long a job gets to clean up, and an ended thread to leave a system call. */
const STOP_LIMIT_MS = 5000;
const YOUNG_GENERATION_MB = 24;

/** A worker inherits the program's flags, and under `--input-type` Node refuses to start one from a file. */
const importing = (script: URL): URL =>
  new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(script.href)};`)}`);

export class Thread {
  private readonly worker: Worker;
  private readonly pulse = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  private readonly exited = Deferred.makeUnsafe<void>();
  private cause: Pick<ThreadError, "reason" | "message"> | undefined;

  constructor(script: URL, memoryBytes: number) {
    const megabytes = Math.ceil(memoryBytes / 2 ** 20);
    this.worker = new Worker(importing(script), {
      workerData: this.pulse.buffer,
      resourceLimits: { maxOldGenerationSizeMb: megabytes, maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.worker.on("error", (error: NodeJS.ErrnoException | undefined) => {
      this.cause ??=
        error?.code === "ERR_WORKER_OUT_OF_MEMORY"
          ? { reason: "memory", message: `its thread passed limits.threadMemory, ${megabytes} MiB` }
          : { reason: "crashed", message: `its thread crashed: ${error?.message ?? String(error)}` };
    });
    this.worker.once("exit", (code) => {
      this.cause ??= { reason: "crashed", message: `its thread exited with code ${code}` };
      Deferred.doneUnsafe(this.exited, Effect.void);
    });
  }

  get hasEnded(): boolean {
    return this.cause !== undefined;
  }

  /** The worker runs no more code afterwards, even if it is still inside a system call. */
  end(message: string): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.cause ??= { reason: "blocked", message };
      void this.worker.terminate();
      const exited = Effect.timeoutOption(Effect.interruptible(Deferred.await(this.exited)), STOP_LIMIT_MS);
      return Effect.map(exited, () => void Deferred.doneUnsafe(this.exited, Effect.void));
    });
  }

  /** However this ends, the job is no longer running by then. */
  run<Output, Notice>(request: JobRequest<Notice>): Effect.Effect<Output, ThreadError> {
    return Effect.gen({ self: this }, function* () {
      const board = new ActivityBoard();
      const messages = yield* this.start(request, board);
      const ended = Effect.flatMap(Deferred.await(this.exited), () =>
        Effect.fail(new ThreadError({ ...(this.cause as ThreadError), activity: board.read() })),
      );
      yield* Effect.forkScoped(this.endWhenBlocked(board, request.activityLimitMs));
      return yield* Effect.raceFirst(receive<Output, Notice>(messages, request), ended);
    }).pipe(Effect.scoped);
  }

  private start(
    { kind, input, ports }: JobRequest<never>,
    board: ActivityBoard,
  ): Effect.Effect<Queue.Dequeue<JobMessage>, never, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      const messages = yield* Queue.unbounded<JobMessage>();
      const over = yield* Deferred.make<void>();
      const logLevel = yield* References.MinimumLogLevel;
      const { port1: ours, port2: port } = new MessageChannel();
      ours.on("message", (message: JobMessage) => {
        // After this turn of the event loop, so that what the job sent earlier on its other ports arrives first.
        setImmediate(() => Queue.offerUnsafe(messages, message));
        if (message.kind === "done" || message.kind === "died") Deferred.doneUnsafe(over, Effect.void);
      });
      const stopped = Effect.raceFirst(Deferred.await(over), Deferred.await(this.exited));
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => ours.postMessage("stop")).pipe(
          Effect.andThen(Effect.timeoutOption(Effect.interruptible(stopped), STOP_LIMIT_MS)),
          Effect.flatMap((done) => (Option.isSome(done) ? Effect.void : this.end("a job in its thread did not stop"))),
          Effect.map(() => ours.close()),
        ),
      );
      const job: StartJob = { kind, input, port, activity: board.memory, logLevel };
      this.worker.postMessage(job, [port, ...ports]);
      return messages;
    });
  }

  /** Counts polls and not time, so that a process which was suspended does not find its workers blocked. */
  private endWhenBlocked(board: ActivityBoard, limitMs: number): Effect.Effect<void> {
    const pollMs = 2 * PULSE_MS;
    return Effect.gen({ self: this }, function* () {
      let [seen, stillMs] = ["", 0];
      for (;;) {
        yield* Effect.sleep(pollMs);
        const note = board.read();
        const now = `${Atomics.load(this.pulse, 0)} ${JSON.stringify(note)}`;
        [seen, stillMs] = [now, now === seen ? stillMs + pollMs : 0];
        const allowedMs = note === undefined ? limitMs + OWN_WORK_LIMIT_MS : limitMs;
        if (stillMs > allowedMs) return yield* this.end(`no answer within ${allowedMs} ms, so its thread was ended`);
      }
    });
  }
}

const receive = Effect.fnUntraced(function* <Output, Notice>(
  messages: Queue.Dequeue<JobMessage>,
  { onNotice }: JobRequest<Notice>,
): Effect.fn.Return<Output, ThreadError> {
  for (;;) {
    const message = yield* Queue.take(messages);
    if (message.kind === "done") return message.output as Output;
    if (message.kind === "died") return yield* new ThreadError({ reason: "crashed", message: message.message });
    yield* message.kind === "log"
      ? Effect.annotateLogs(Effect.logWithLevel(message.level)(message.text), message.annotations)
      : (onNotice?.(message.notice as Notice) ?? Effect.void);
  }
});

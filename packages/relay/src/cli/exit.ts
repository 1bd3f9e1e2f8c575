/** Ends the process, whatever its plugins have left behind. */

import type { Worker } from "node:worker_threads";

/** How long a thread gets to end. */
const THREAD_LIMIT_MS = 1000;

/** Call it before any thread starts. The function that it gives exits once the output is written. */
export const prepareExit = (): ((code: number) => void) => {
  const threads = new Set<Worker>();
  process.on("worker", (thread) => {
    threads.add(thread);
    thread.once("exit", () => threads.delete(thread));
  });

  const exit = (code: number): void => {
    // `process.exit` waits for every thread, and so for ever for one inside a system call. A signal does not.
    setTimeout(() => {
      process.removeAllListeners("SIGTERM").kill(process.pid, code === 0 ? "SIGTERM" : "SIGKILL");
      process.exit(code);
    }, THREAD_LIMIT_MS);
    if (threads.size === 0) process.exit(code);
    void Promise.all([...threads].map((thread) => thread.terminate())).then(() => process.exit(code));
  };
  return (code: number): void => void process.stdout.write("", () => process.stderr.write("", () => exit(code)));
};

/** What passes between the relay's thread and a worker. All of it survives a structured clone. */

import type { MessagePort } from "node:worker_threads";
import type { LogLevel } from "effect";

export interface StartJob {
  readonly kind: string;
  readonly input: unknown;
  /** Carries `JobMessage`s. Any message in the other direction stops the job. */
  readonly port: MessagePort;
  readonly activity: SharedArrayBuffer;
  readonly logLevel: LogLevel.LogLevel;
}

export type JobMessage =
  | {
      readonly kind: "log";
      readonly level: LogLevel.Severity;
      readonly text: string;
      readonly annotations: Readonly<Record<string, string>>;
    }
  | { readonly kind: "notice"; readonly notice: unknown }
  | { readonly kind: "done"; readonly output: unknown }
  | { readonly kind: "died"; readonly message: string };

/** A worker adds one to a shared counter this often, for as long as its event loop turns. */
export const PULSE_MS = 100;

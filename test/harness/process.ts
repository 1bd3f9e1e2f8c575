/** Child processes whose output is kept and which never outlive the test. */

import { spawn as spawnProcess } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { own } from "./cleanup.ts";
import { eventually, Hopeless } from "./eventually.ts";

/** A program and its arguments. */
export type Command = readonly string[];

export interface RunOptions {
  readonly cwd?: string | undefined;
  /** Added to this process's environment. */
  readonly env?: NodeJS.ProcessEnv | undefined;
  readonly input?: string | Buffer | undefined;
}

export interface Result {
  /** Null when a signal ended it. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
  /** Both streams, in the order they arrived. */
  readonly output: string;
}

export interface Child {
  readonly pid: number;
  readonly exited: Promise<Result>;
  running(): boolean;
  output(): string;
  /** Waits for the output to match, and fails at once if the process ends first. */
  waitFor(pattern: RegExp | string): Promise<void>;
  signal(signal: NodeJS.Signals): void;
  /** Signals the process and waits for it to end. */
  stop(signal?: NodeJS.Signals): Promise<Result>;
}

export function which(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

// On Linux the kernel ends the child even when this process is killed before it can clean up.
const setpriv = which("setpriv");
const DIE_WITH_PARENT = setpriv ? [setpriv, "--pdeathsig", "KILL"] : [];

/** The caller must end the process; `start` sees to that itself. */
export function spawn(command: Command, options: RunOptions = {}): Child {
  const [program = "", ...args] = [...DIE_WITH_PARENT, ...command];
  const child = spawnProcess(program, args, { cwd: options.cwd, env: { ...process.env, ...options.env } });

  const text = { stdout: "", stderr: "", output: "" };
  const collect = (stream: "stdout" | "stderr", chunk: string): void => {
    text[stream] += chunk;
    text.output += chunk;
  };
  child.stdout.setEncoding("utf8").on("data", (chunk) => collect("stdout", chunk));
  child.stderr.setEncoding("utf8").on("data", (chunk) => collect("stderr", chunk));
  child.on("error", (error) => collect("stderr", error.message));
  // A program may exit without reading its input; its exit code tells the rest.
  child.stdin.on("error", () => {}).end(options.input);

  let running = true;
  const exited = new Promise<Result>((resolve) =>
    child.once("close", (code) => {
      running = false;
      resolve({ code, ...text });
    }),
  );

  return {
    pid: child.pid ?? Number.NaN,
    exited,
    running: () => running,
    output: () => text.output,
    waitFor: (pattern) =>
      eventually(() => {
        if (typeof pattern === "string" ? text.output.includes(pattern) : pattern.test(text.output)) return;
        throw new (running ? Error : Hopeless)(`${command.join(" ")} did not print ${pattern}:\n${text.output}`);
      }),
    signal: (signal) => void child.kill(signal),
    stop: (signal = "SIGTERM") => {
      child.kill(signal);
      return exited;
    },
  };
}

export function start(command: Command, options?: RunOptions): Child {
  const child = spawn(command, options);
  own({ release: () => child.signal("SIGKILL") });
  return child;
}

/** Runs a program to its end, whatever its exit code. */
export function run(command: Command, options?: RunOptions): Promise<Result> {
  return start(command, options).exited;
}

/** Runs a program that must succeed, and gives its standard output. */
export async function mustRun(command: Command, options?: RunOptions): Promise<string> {
  const { code, stdout, output } = await run(command, options);
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${output.slice(-4000)}`);
  return stdout;
}

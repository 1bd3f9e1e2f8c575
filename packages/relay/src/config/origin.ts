/** Where a configuration came from, so that a mistake can be pointed at. */

import { Data } from "effect";

export type KeyPath = ReadonlyArray<PropertyKey>;

export interface Origin {
  /** What relative paths and package names are resolved from. */
  readonly directory: string;
  /** How a message names the place, such as `binrelay.yaml:12: users[0].feed` or `--listen`. */
  locate(path: KeyPath): string;
  /** The value as it was typed, where YAML read it as a number or a boolean. */
  spelling(path: KeyPath): string | undefined;
}

/** A mistake in the configuration. The message is one line and holds no secret. */
export class ConfigError extends Data.TaggedError("ConfigError")<{ readonly message: string }> {}

export const mistake = (origin: Origin, path: KeyPath, problem: string): ConfigError =>
  new ConfigError({ message: `${origin.locate(path)}: ${problem}` });

export const formatPath = (path: KeyPath): string =>
  path.map((key, index) => (typeof key === "number" ? `[${key}]` : `${index ? "." : ""}${String(key)}`)).join("");

/** Why a file could not be used, without its path, which might be a secret pasted in the wrong place. */
export const fileProblem = (error: unknown): string => {
  const code = String((error as NodeJS.ErrnoException).code);
  const known: Record<string, string> = {
    ENOENT: "no such file",
    EACCES: "permission denied",
    EISDIR: "it is a folder",
  };
  return known[code] ?? code;
};

/** Fills in `${NAME}`, `${NAME:-default}` and `${file:path}`. It runs on parsed values, so no secret is read as YAML. */

import { resolve } from "node:path";
import { Effect, Predicate, Result } from "effect";
import type { Draft } from "./document.ts";
import { ConfigError, type KeyPath, mistake, type Origin } from "./origin.ts";
import { readTextFile } from "./text-file.ts";

const REFERENCE = /\$\$\{|\$\{(?:file:([^}]+)\}|([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;

const expandText = (text: string, path: KeyPath, origin: Origin): string => {
  const lookUp = (file?: string, name?: string, fallback?: string): string => {
    if (file !== undefined) {
      const read = readTextFile(resolve(origin.directory, file));
      if (Result.isFailure(read)) throw mistake(origin, path, `cannot read ${file}: ${read.failure}`);
      return read.success.replace(/\n+$/, "");
    }
    if (name === undefined) {
      throw mistake(origin, path, `expected \${NAME} or \${file:PATH}; write $\${ for a literal \${`);
    }
    const value = fallback === undefined ? process.env[name] : process.env[name] || fallback;
    if (value === undefined) throw mistake(origin, path, `the environment variable ${name} is not set`);
    return value;
  };
  const isUrl = path[0] === "source" && path[1] === "urls" && /^\w+:\/\//.test(text);
  return text.replace(REFERENCE, (match: string, file?: string, name?: string, fallback?: string, at?: number) => {
    if (match === "$${") return "${";
    const value = lookUp(file, name, fallback);
    // A password put into a URL is meant literally, even if it looks like a percent escape.
    return isUrl && text.includes("@", at) ? value.replaceAll("%", "%25") : value;
  });
};

const expand = (value: unknown, path: KeyPath, origin: Origin): unknown => {
  if (Predicate.isString(value)) return expandText(value, path, origin);
  if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index], origin));
  if (!Predicate.isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key], origin)]));
};

export const expandVariables = ({ value, origin }: Draft): Effect.Effect<Draft, ConfigError> =>
  Effect.try({
    try: () => ({ value: expand(value, [], origin), origin }),
    catch: (error) => (error instanceof ConfigError ? error : mistake(origin, [], "it is nested too deeply")),
  });

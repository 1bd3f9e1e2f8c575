/** Loads configurations from throwaway folders. */

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Effect } from "effect";
import { onTestFinished } from "vitest";
import { commandSettings } from "../index.ts";

type Files = Record<string, string | Buffer>;

export const SOURCE = 'source:\n  urls: ["mysql://repl:pw@db1"]\n';

/** The path of a configuration file, with `others` beside it. */
export const configFile = (text: string | Buffer, others: Files = {}) => {
  const directory = mkdtempSync(join(tmpdir(), "binrelay-config-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  for (const [name, content] of Object.entries({ ...others, "relay.yaml": text })) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), content);
  }
  return join(directory, "relay.yaml");
};

export const loadSettings = (file: string) => commandSettings(file, {});

export const load = (text: string | Buffer, others?: Files) =>
  Effect.runPromise(loadSettings(configFile(text, others)));

/** The message, without the folder. */
export const mistakeIn = async (text: string | Buffer, others?: Files) => {
  const file = configFile(text, others);
  const { message } = await Effect.runPromise(Effect.flip(loadSettings(file)));
  return message.replaceAll(`${dirname(file)}/`, "");
};

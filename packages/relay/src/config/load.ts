/** The ways to get settings: from a file, from flags, or from an object. */

import { resolve } from "node:path";
import { Effect, Predicate, Schema } from "effect";
import type { ArchiveSettings } from "../archive/index.ts";
import { archiveSettings } from "./archive.ts";
import { decodeAt } from "./decode.ts";
import { readDraft } from "./document.ts";
import { applyFlags, type Flags } from "./flags.ts";
import { type ConfigError, formatPath } from "./origin.ts";
import { resolveSettings } from "./resolve.ts";
import { Archive, type RelayConfig } from "./schema.ts";
import type { RelaySettings } from "./settings.ts";
import { expandVariables } from "./variables.ts";

/** Flags alone, or a YAML or JSON file with the flags' changes. */
export const commandSettings = Effect.fnUntraced(function* (
  file: string | undefined,
  flags: Flags,
): Effect.fn.Return<RelaySettings, ConfigError> {
  const draft = yield* applyFlags(flags, file === undefined ? undefined : yield* readDraft(file));
  return yield* resolveSettings(yield* expandVariables(draft));
});

/** Checks a configuration given as an object. Its text is taken literally; paths are relative to `directory`. */
export const settingsFrom = (
  config: RelayConfig,
  options: { readonly directory?: string } = {},
): Effect.Effect<RelaySettings, ConfigError> =>
  resolveSettings({
    value: config,
    origin: {
      directory: resolve(options.directory ?? "."),
      locate: (path) => formatPath(path) || "configuration",
      spelling: () => undefined,
    },
  });

/** Reads `dataDir` and nothing else, so that asking a relay for its status takes none of its secrets. */
export const dataDirOf = Effect.fnUntraced(function* (file: string): Effect.fn.Return<string, ConfigError> {
  const { value, origin } = yield* readDraft(file);
  const dataDir = (Predicate.isObject(value) ? value.dataDir : undefined) ?? "data";
  const expanded = yield* expandVariables({ value: { dataDir }, origin });
  const checked = yield* decodeAt(Schema.Struct({ dataDir: Schema.String }), expanded.value, [], origin);
  return resolve(origin.directory, checked.dataDir);
});

/** Reads `archive` and nothing else. `url`, from a flag, replaces the file's. */
export const archiveOf = Effect.fnUntraced(function* (
  file: string | undefined,
  url: string | undefined,
): Effect.fn.Return<ArchiveSettings | undefined, ConfigError> {
  const { value, origin } = yield* applyFlags(
    { archive: url },
    file === undefined ? undefined : yield* readDraft(file),
  );
  const archive = Predicate.isObject(value) ? value.archive : undefined;
  if (archive === undefined) return undefined;
  const expanded = yield* expandVariables({ value: { archive }, origin });
  const checked = yield* decodeAt(Schema.Struct({ archive: Archive }), expanded.value, [], origin);
  return yield* archiveSettings(checked.archive, origin);
});

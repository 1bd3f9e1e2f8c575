/** The subcommands, in the order of the help. Loading code is most of a command's time, so only the one named is loaded. */

import type { Command } from "effect/cli";

export type Subcommand = Command.Command<string, unknown, unknown, unknown, never>;

const SUBCOMMANDS: Readonly<Record<string, () => Promise<Command.Command.Any>>> = {
  init: async () => (await import("./init.ts")).initCommand,
  check: async () => (await import("./check/index.ts")).checkCommand,
  run: async () => (await import("./run.ts")).runCommand,
  status: async () => (await import("./status.ts")).statusCommand,
  seed: async () => (await import("./snapshot/index.ts")).seedCommand,
  compare: async () => (await import("./snapshot/index.ts")).compareCommand,
  source: async () => (await import("./source.ts")).sourceCommand,
  feed: async () => (await import("./feed.ts")).feedCommand,
  export: async () => (await import("./export.ts")).exportCommand,
  undo: async () => (await import("./undo.ts")).undoCommand,
  stream: async () => (await import("./stream.ts")).streamCommand,
  inspect: async () => (await import("./inspect/index.ts")).inspectCommand,
  verify: async () => (await import("./verify.ts")).verifyCommand,
};

/** Gives them all for any other word, as for `--help` or a misspelt name. */
export const loadSubcommands = (word: string | undefined): Promise<ReadonlyArray<Subcommand>> => {
  const named = Object.entries(SUBCOMMANDS).filter(([name]) => name === word);
  const loading = Promise.all((named.length > 0 ? named : Object.entries(SUBCOMMANDS)).map(([, load]) => load()));
  // Their names and flags differ, and the library's type for any command forgets that they need no service.
  return loading as Promise<ReadonlyArray<Subcommand>>;
};

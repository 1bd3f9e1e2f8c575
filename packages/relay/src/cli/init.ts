/** `binrelay init`: writes a commented configuration to start from. */

import { writeFileSync } from "node:fs";
import { Effect } from "effect";
import { Argument, Command } from "effect/cli";
import { fileProblem } from "../config/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { DEFAULT_CONFIG, optional, toggle } from "./flags.ts";
import { print } from "./output.ts";

/** The package ships the schema one folder above the built command. */
const SCHEMA_URL = new URL("../binrelay.schema.json", import.meta.url);

const DEFAULT_SOURCE = `mysql://repl:\${REPL_PASSWORD}@127.0.0.1:3306`;

/** `##` starts an explanation, and `# ` a setting that works once it is uncommented. */
const template = (source: string): string => `# yaml-language-server: $schema=${SCHEMA_URL}
##
## \${NAME} is an environment variable, and \${file:PATH} is a file's text. Paths are relative to this file.
## Try it with "binrelay check", then start with "binrelay run".

source:
  ## The account needs REPLICATION SLAVE. Several URLs are the candidates after a failover.
  urls:
    - ${JSON.stringify(source)}
  ## Where an empty relay starts: oldest, current (needs REPLICATION CLIENT too), a file name or a GTID position.
  from: oldest
  ## Acknowledge each commit to the source once the relay has it on disk.
  # plugins:
  #   - semisync: {}

dataDir: ./data

## fsync: acknowledgements and readers wait for the disk. write: they do not.
durability: fsync

## For each log. Without it, nothing is ever deleted.
# retention: { maxAge: 7d, maxSize: 100GB }

## Where replicas connect. 0.0.0.0:3307 lets other machines in.
listen: 127.0.0.1:3307

## The dashboard, health checks and metrics. Off loopback it needs a token: { listen: ..., token: ... }
# http: 127.0.0.1:9307

## A feed is a log derived from the mirror by a chain of plugins.
# feeds:
#   analytics:
#     plugins:
#       - filter: { include: [shop], exclude: [shop.cards, "*.tmp_*"] }
#       - rewrite: { databases: { shop: shop_copy } }

## Each account reads one log: its feed, or else the mirror. Without users, the source's account is the only one.
# users:
#   - { name: repl, password: "\${REPL_PASSWORD}" }
#   - { name: analytics, password: "\${FEED_PASSWORD}", feed: analytics }
`;

const write = (file: string, text: string, force: boolean): Effect.Effect<void, CommandFailure> =>
  Effect.try({
    // Owner-only, since a password may end up in it.
    try: () => writeFileSync(file, text, { flag: force ? "w" : "wx", mode: 0o600 }),
    catch: (error) => {
      const problem = (error as NodeJS.ErrnoException).code === "EEXIST" ? "it exists; --force replaces it" : undefined;
      const message = `cannot write ${file}: ${problem ?? fileProblem(error)}`;
      return new CommandFailure({ message, exitCode: EXIT.failed });
    },
  });

export const initCommand = Command.make(
  "init",
  {
    file: Argument.String("file").pipe(
      Argument.withDescription(`Where to write, or - for standard output. Default: ${DEFAULT_CONFIG}`),
      Argument.withDefault(DEFAULT_CONFIG),
    ),
    source: optional("source", "URL", "The source to write into it"),
    force: toggle("force", "Replace the file if it exists"),
  },
  ({ file, source, force }) => {
    const text = template(source ?? DEFAULT_SOURCE);
    if (file === "-") return print(text.trimEnd().split("\n"));
    const todo = source === undefined ? "Fill in the source, set REPL_PASSWORD, and run" : "Next";
    const check = `binrelay check${file === DEFAULT_CONFIG ? "" : ` --config ${file}`}`;
    return Effect.andThen(write(file, text, force), print([`Wrote ${file}. ${todo}: ${check}`]));
  },
).pipe(Command.withDescription("Write a commented configuration file"));

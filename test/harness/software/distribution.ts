/** What the harness needs to know of one server's software, wherever it came from. */

import type { Command } from "../process.ts";

export interface Distribution {
  readonly flavour: "mariadb" | "mysql";
  /** The server with the arguments that tell it where its own files are. */
  readonly server: Command;
  /** Names the exact build, so that a data directory is reused only by the server that made it. */
  readonly build: string;
  /** Fills an empty data directory. `server` is the command with all its arguments; `sql` runs at the end. */
  initialise(server: Command, sql: string): Promise<void>;
}

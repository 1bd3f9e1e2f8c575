/** Percona's tools, run as root against one test server. */

import { HOST } from "./ports.ts";
import { type Result, run } from "./process.ts";
import { perconaTool } from "./software/index.ts";
import type { Endpoint } from "./sql.ts";

/** `dsn` adds to the server's address, as in `D=shop,t=orders`. The tool looks for no replicas. */
export async function runPercona(name: string, server: Endpoint, args: string[], dsn?: string): Promise<Result> {
  const { command, env } = (await perconaTool())(name);
  const address = [`F=/dev/null,h=${HOST},P=${server.port},u=root`, dsn].filter(Boolean).join(",");
  return run([...command, "--recursion-method=none", ...args, address], { env });
}

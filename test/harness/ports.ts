/** Loopback ports that stay ours while a server restarts, even with other test runs on the machine. */

import { randomInt } from "node:crypto";
import { createServer, type Server } from "node:net";
import { own } from "./cleanup.ts";

export const HOST = "127.0.0.1";

// Both ranges lie below the ports that the kernel hands to outgoing connections.
const FIRST_PORT = 12_000;
const PORT_COUNT = 10_000;

function bind(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer().unref();
    server.once("error", () => resolve(undefined));
    server.listen(port, HOST, () => resolve(server));
  });
}

/** A port is reserved by listening on its twin in the next range: a lock that cannot outlive its process. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = FIRST_PORT + randomInt(PORT_COUNT);
    const lock = await bind(port + PORT_COUNT);
    const trial = lock && (await bind(port));
    if (trial) {
      await new Promise((resolve) => trial.close(resolve));
      own({ release: () => lock.close() });
      return port;
    }
    lock?.close();
  }
  throw new Error(`No free port on ${HOST} from ${FIRST_PORT} to ${FIRST_PORT + PORT_COUNT}`);
}

/** The far end of one connection, for what no real server can be made to do. */

import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { Address } from "../options.ts";

export async function listenOnce(
  transport: "tcp" | "socket" = "tcp",
): Promise<{ address: Address; accepted: Promise<Socket> }> {
  const folder = mkdtempSync(join(tmpdir(), "binrelay-"));
  const path = join(folder, "socket");
  const server = createServer().listen(transport === "socket" ? { path } : { host: "127.0.0.1", port: 0 });
  const sockets: Socket[] = [];
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
    rmSync(folder, { recursive: true });
  });
  await once(server, "listening");
  const accepted = once(server, "connection").then(([socket]) => {
    sockets.push(socket.on("error", () => {}));
    return socket as Socket;
  });
  const address =
    transport === "socket" ? { path } : { host: "127.0.0.1", port: (server.address() as AddressInfo).port };
  return { address, accepted };
}

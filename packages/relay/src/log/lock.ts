/**
 * Keeps a second relay out of a data directory. The lock is a listening socket, so the kernel releases it however
 * the process ends, and nothing that a killed relay leaves behind delays the next.
 */

import * as fs from "node:fs";
import * as net from "node:net";
import { join } from "node:path";
import { Effect, type Scope } from "effect";
import { LogError } from "./log.ts";

/** The shortest limit on a socket's path among the supported systems. */
const MAX_SOCKET_PATH = 103;

const directories = new Map<string, number>();

/** A path for binding or reaching the socket `name` in the data directory, however long the directory's own is. */
export const socketPath = (dataDir: string, name: string): string => {
  const path = join(dataDir, name);
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH || process.platform !== "linux" || !fs.existsSync(dataDir))
    return path;
  const key = identityOf(dataDir);
  const fd = directories.get(key) ?? fs.openSync(dataDir, "r");
  directories.set(key, fd);
  return `/proc/self/fd/${fd}/${name}`;
};

const identityOf = (directory: string): string => {
  const { dev, ino } = fs.statSync(directory, { bigint: true });
  return `${dev}:${ino}`;
};

const isAnswered = (path: string): Effect.Effect<boolean> =>
  Effect.callback((resume) => {
    const socket = net.connect(path, () => {
      socket.destroy();
      resume(Effect.succeed(true));
    });
    socket.on("error", (error: NodeJS.ErrnoException) => resume(Effect.succeed(error.code === "EAGAIN")));
  });

export const lockDirectory = Effect.fnUntraced(function* (
  dataDir: string,
): Effect.fn.Return<void, LogError, Scope.Scope> {
  const refuse = (message: string): LogError => new LogError({ reason: "disk", message });
  const taken = refuse(`another relay is running on ${dataDir}; stop it, or give this one its own data directory`);

  const listen = (path: string): Effect.Effect<net.Server, LogError, Scope.Scope> =>
    Effect.acquireRelease(
      Effect.callback<net.Server, LogError>((resume) => {
        const server = net.createServer((socket) => socket.destroy());
        server.on("error", (error: NodeJS.ErrnoException) =>
          resume(Effect.fail(error.code === "EADDRINUSE" ? taken : refuse(`cannot lock ${dataDir}: ${error.message}`))),
        );
        server.listen(path, () => resume(Effect.succeed(server.unref())));
      }),
      (server) => Effect.callback((resume) => void server.close(() => resume(Effect.void))),
    );

  // An abstract socket settles a race between two starts. The file also reaches other containers on the same volume.
  if (process.platform === "linux") yield* listen(`\0binrelay:${identityOf(dataDir)}`);
  const path = socketPath(dataDir, "lock.sock");
  if (yield* isAnswered(path)) return yield* taken;
  yield* Effect.ignore(Effect.try(() => fs.rmSync(path, { force: true })));
  yield* listen(path);
});

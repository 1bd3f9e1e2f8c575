/** Writes a snapshot as a SQL script for the `mariadb` or `mysql` client. */

import { randomBytes } from "node:crypto";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { Effect, Exit, type Scope } from "effect";
import { refused, type SnapshotError } from "./errors.ts";
import type { EventMaker } from "./events.ts";
import type { Destination } from "./load.ts";
import type { Server } from "./session.ts";
import { creation, preparation } from "./statements.ts";

export interface Script extends Destination {
  /** Adds the last statements, and gives the file its name. */
  finish(statements: ReadonlyArray<string>): Effect.Effect<void, SnapshotError>;
}

/** It holds rows, and the replica's password. */
const MODE = 0o600;

/** For a server like `server`. The file appears under its name only once it is whole. */
export const openScript = Effect.fnUntraced(function* (
  path: string,
  server: Server,
  events: EventMaker,
): Effect.fn.Return<Script, SnapshotError, Scope.Scope> {
  const partial = `${path}.partial`;
  const onFile = <A>(run: () => Promise<A>): Effect.Effect<A, SnapshotError> =>
    Effect.tryPromise({ try: run, catch: (error) => refused(`cannot write ${path}: ${(error as Error).message}`) });
  const file: FileHandle = yield* Effect.acquireRelease(
    onFile(() => rm(partial, { force: true }).then(() => open(partial, "wx", MODE))),
    (handle, exit) =>
      Effect.promise(() =>
        handle.close().then(() => (Exit.isSuccess(exit) ? undefined : rm(partial, { force: true }))),
      ),
  );
  const write = (...parts: ReadonlyArray<string | Buffer>): Effect.Effect<void, SnapshotError> =>
    onFile(() =>
      file.appendFile(Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part) : part)))),
    );
  const writeAll = (statements: ReadonlyArray<string | Buffer>): Effect.Effect<void, SnapshotError> =>
    write(...statements.flatMap((statement) => [statement, ";\n"]));

  // Random, so that no routine's text can hold it and end the statement early.
  const delimiter = `$$${randomBytes(6).toString("hex")}`;
  yield* write(
    "-- Made by binrelay seed. Load it into an empty server with: mariadb --binary-mode --comments --max-allowed-packet=1G < FILE\n",
  );
  yield* writeAll(preparation(server, events));
  return {
    create: (object) => {
      const { before, create, after } = creation(server, object);
      return Effect.andThen(
        writeAll(before),
        write(`DELIMITER ${delimiter}\n`, create, `\n${delimiter}\nDELIMITER ;\n${after};\n`),
      );
    },
    insert: (_, statement) => writeAll([statement]),
    flush: Effect.void,
    finish: (statements) =>
      Effect.andThen(
        writeAll(statements),
        onFile(() => file.sync().then(() => rename(partial, path))),
      ),
  };
});

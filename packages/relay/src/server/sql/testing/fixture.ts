/** A SQL session over a real log in a temporary folder, with no network on either side. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ByteWriter } from "@binrelay/protocol";
import { EventType, encodeEvent, flavourOf, flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect, Exit, Scope } from "effect";
import { onTestFinished } from "vitest";
import { openLog, type StoredLog } from "../../../log/index.ts";
import type { SourceStatus } from "../../../status.ts";
import type { Backend } from "../../backend.ts";
import { Clients, type ConnectedClient } from "../../clients.ts";
import type { Account, Limits } from "../../options.ts";
import { makeSqlSession, type SqlSession } from "../index.ts";

export const MARIADB = "10.11.19-MariaDB-log";
export const MYSQL = "8.4.3";

interface Fixture {
  readonly session: SqlSession;
  readonly log: StoredLog;
  /** The rows, "OK", or the error's code. A defect is thrown. */
  ask(sql: string): Promise<unknown>;
  /** Adds a file that holds no transaction, and whose head gives `gtids` as the state before it. */
  addFile(name: string, gtids: string, newTimeline?: boolean): Promise<void>;
}

function fileHead(version: string, gtids: string): Buffer {
  const flavour = flavourOf(flavourOfVersion(version));
  const body = new ByteWriter().u16(4).bytes(version.padEnd(50, "\0")).u32(0).u8(19).zeros(40).u8(1).finish();
  const format = encodeEvent({ type: EventType.FormatDescription, serverId: 1 }, body, true);
  const list = flavour.encodeGtidList(flavour.parseGtids(gtids));
  return Buffer.concat([format, encodeEvent({ type: flavour.gtidListType, serverId: 1 }, list, true)]);
}

/** Without a version, the relay has never reached its source. */
export async function openFixture(version: string | undefined, admin = false): Promise<Fixture> {
  const directory = mkdtempSync(join(tmpdir(), "binrelay-sql-"));
  const scope = Scope.makeUnsafe();
  onTestFinished(async () => {
    await Effect.runPromise(Scope.close(scope, Exit.void));
    rmSync(directory, { recursive: true });
  });
  const log = await Effect.runPromise(
    Scope.provide(openLog({ directory, kind: "mirror", label: "mirror", durability: "write" }), scope),
  );

  const variables = { binlog_checksum: "NONE", binlog_format: "ROW", sql_mode: "STRICT_TRANS_TABLES" };
  const backend = {
    serverId: 42,
    serverUuid: "11111111-2222-3333-4444-555555555555",
    profile: () => (version === undefined ? undefined : { version, serverId: 1, variables }),
    served: () => ({ log }),
    sourceStatus: () => ({ state: "connecting", address: "[::1]:3306", lagSeconds: null }) as SourceStatus,
    origin: { state: Effect.undefined, end: Effect.undefined, host: Effect.undefined },
    mayBeReused: () => Effect.succeed(false),
    address: () => ({ host: "127.0.0.1", port: 3307 }),
    feedStatus: Effect.succeed([]),
  } as Partial<Backend> as Backend;
  const account = { name: "repl", admin } as Account;
  const client = { id: 1, account, host: "localhost", activity: { command: "Query", since: 0 } } as ConnectedClient;
  const limits = { maxConnections: 10, idleTimeoutMs: 1000, maxEventBytes: 2 ** 30 } as Limits;
  const session = makeSqlSession({ account, client, clients: new Clients(), backend, limits });

  return {
    session,
    log,
    ask: (sql) =>
      Effect.runPromise(
        Effect.match(session.execute(sql), {
          onSuccess: (result) => result?.rows ?? "OK",
          onFailure: ({ code }) => code,
        }),
      ),
    addFile: (name, gtids, newTimeline) =>
      Effect.runPromise(
        Effect.andThen(
          log.writer.startFile({ name, head: fileHead(version ?? "", gtids), newTimeline }),
          log.writer.commit,
        ),
      ),
  };
}

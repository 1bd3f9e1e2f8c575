/** All that a statement can see: the session, the relay, and the one log that the account reads. */

import { type FlavourName, flavourOfVersion } from "@binrelay/protocol/binlog";
import type { SqlSyntax } from "@binrelay/protocol/sql";
import { Effect } from "effect";
import type { Log, LogError, LogFile, Mark } from "../../log/index.ts";
import type { Backend, ServedLog } from "../backend.ts";
import type { Clients, ConnectedClient } from "../clients.ts";
import type { Account, Limits } from "../options.ts";
import { type SqlError, sqlError } from "./errors.ts";
import { MAX_WORK } from "./limits.ts";
import type { SessionState } from "./state.ts";

export interface SqlSessionOptions {
  readonly account: Account;
  readonly client: ConnectedClient;
  readonly clients: Clients;
  readonly backend: Backend;
  readonly limits: Limits;
}

/** Lives for one statement. */
export interface Context extends SqlSessionOptions {
  readonly state: SessionState;
  /** The source's; undefined until it has been reached once. */
  readonly flavour: FlavourName | undefined;
  readonly dialect: SqlSyntax;
  /** In milliseconds since the epoch. */
  readonly startedAt: number;
  /** How far the source's clock is ahead of the relay's. SQL tells the time by the source's. */
  readonly clockOffsetMs: number;
  /** Stands for the end of the log, where a position is to be that of a replica. */
  readonly at: Mark | undefined;
  /** Counts work against the statement's limit. */
  spend(work: number): Effect.Effect<void, SqlError>;
}

export const makeContext = (options: SqlSessionOptions, state: SessionState, at?: Mark): Context => {
  const version = options.backend.profile()?.version;
  const flavour = version === undefined ? undefined : flavourOfVersion(version);
  const [major = 0, minor = 0, patch = 0] = version?.match(/\d+/g)?.map(Number) ?? [];
  let spent = 0;
  return {
    ...options,
    state,
    at,
    flavour,
    startedAt: Date.now(),
    clockOffsetMs: options.backend.profile()?.clockOffsetMs ?? 0,
    dialect: flavour === undefined ? {} : { flavour, version: major * 10_000 + minor * 100 + patch },
    spend: (work: number): Effect.Effect<void, SqlError> => {
      spent += work;
      if (spent <= MAX_WORK) return Effect.void;
      return Effect.fail(sqlError("tooBig", `A statement may handle at most ${MAX_WORK} characters`));
    },
  };
};

export const servedLog = ({ backend, account }: Context): Effect.Effect<ServedLog, SqlError> => {
  const served = backend.served(account.feed);
  return served === undefined
    ? Effect.fail(sqlError("notReady", "The feed that this account reads is not running"))
    : Effect.succeed(served);
};

export const seesMirror = ({ account }: Context): boolean => account.admin || account.feed === undefined;

/** The files that a client can ask for by name: those of earlier timelines bear another server's names. */
export const listedFiles = (log: Log): ReadonlyArray<LogFile> => {
  const newest = log.timelines().at(-1)?.number;
  return log.files().filter((file) => file.timeline.number === newest);
};

/** What a statement can fail with on its way; the session reports a `LogError` as a storage error. */
export type Failure = SqlError | LogError;

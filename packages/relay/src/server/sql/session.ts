/** The SQL side of one connection. */

import type { SqlSyntax } from "@binrelay/protocol/sql";
import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { LogError, Mark } from "../../log/index.ts";
import { makeContext, type SqlSessionOptions } from "./context.ts";
import { attempt, type SqlError, sqlError } from "./errors.ts";
import { execute } from "./execute.ts";
import { MAX_NAME_LENGTH, MAX_STATEMENT_SECONDS } from "./limits.ts";
import { parse, type Statement } from "./parser/index.ts";
import { SessionState } from "./state.ts";

export interface SqlSession {
  /**
   * Gives undefined for a plain OK. It may wait, and may be interrupted. After an error the session goes on.
   * With `at`, positions are given as if the log ended there.
   */
  execute(sql: string | Statement, at?: Mark): Effect.Effect<ResultSet | undefined, SqlError>;
  parse(sql: string): Effect.Effect<Statement, SqlError>;
  dialect(): SqlSyntax;
  /** Undefined unless the session has set it. */
  autocommit(): boolean | undefined;
  setUserVariables(values: ReadonlyMap<string, string | null>): Effect.Effect<void, SqlError>;
  /** By name without the `@`, in any case; undefined if it is unset or NULL. */
  userVariable(name: string): string | undefined;
  skipReplication(): boolean;
  /**
   * The source's clock offset in the time that the client was told. Undefined unless it has read both the clock and
   * the server id, by which a replica differs from a tool.
   */
  replicaClockOffsetMs(): number | undefined;
  /** Any name will do: the relay has no databases, and only repeats it in DATABASE(). */
  useDatabase(name: string): void;
  /** Forgets all that was SET. */
  reset(): void;
}

const timedOut = (): Effect.Effect<never, SqlError> =>
  Effect.fail(sqlError("interrupted", `Query execution was interrupted after ${MAX_STATEMENT_SECONDS} seconds`));

/** The cause may name a path or another log, which is for the operator to see and not for the client. */
const unreadable = (error: LogError): Effect.Effect<never, SqlError> =>
  Effect.andThen(
    Effect.logWarning(`a client's statement failed: ${error.message}`),
    Effect.fail(
      sqlError("storage", `A stored file could not be used (${error.reason}); the relay's log has the cause`),
    ),
  );

export const makeSqlSession = (options: SqlSessionOptions): SqlSession => {
  let state = new SessionState();

  const run = Effect.fnUntraced(
    function* (sql: string | Statement, at?: Mark): Effect.fn.Return<ResultSet | undefined, SqlError | LogError> {
      const context = makeContext(options, state, at);
      const statement = typeof sql === "string" ? yield* attempt(() => parse(sql, context.dialect)) : sql;
      if (statement.kind !== "showWarnings") state.lastError = undefined;
      return yield* execute(context, statement);
    },
    (effect) => Effect.catchTag(effect, "LogError", unreadable),
    (effect) => Effect.timeoutOrElse(effect, { duration: MAX_STATEMENT_SECONDS * 1000, orElse: timedOut }),
    (effect) =>
      Effect.tapError(effect, (error) =>
        Effect.sync(() => {
          state.lastError = error;
        }),
      ),
  );

  const dialect = (): SqlSyntax => makeContext(options, state).dialect;
  return {
    execute: run,
    parse: (sql: string) => attempt(() => parse(sql, dialect())),
    dialect,
    autocommit: (): boolean | undefined => state.system.get("autocommit") as boolean | undefined,
    setUserVariables: (user: ReadonlyMap<string, string | null>) => attempt(() => state.change({ user })),
    userVariable: (name: string): string | undefined => state.user.get(name.toLowerCase())?.toString(),
    skipReplication: (): boolean => state.system.get("skip_replication") === true,
    replicaClockOffsetMs: (): number | undefined => (state.hasReadServerId ? state.toldClockOffsetMs : undefined),
    useDatabase: (name: string): void => {
      state.database = name === "" ? null : name.slice(0, MAX_NAME_LENGTH);
    },
    reset: (): void => {
      state = Object.assign(new SessionState(), { database: state.database });
    },
  };
};

/** Answers the commands of an account with `forward`: on the relay, on its own session on a server, or on both. */

import { SqlMode } from "@binrelay/protocol/sql";
import { Command, encodeCommand, encodeError, encodeOk, encodeResultSet, ServerStatus } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { LogError } from "../../log/index.ts";
import type { ClientError, ConnectionError } from "../../net/index.ts";
import type { SqlError, SqlSession, Statement } from "../sql/index.ts";
import { amend } from "./amend.ts";
import { cannotForward, type ForwardError, mustStandAlone, noPosition, sessionLost } from "./errors.ts";
import { Link, type LinkOptions } from "./link.ts";
import { DUMP_VARIABLES, isChecksumVariable } from "./names.ts";
import { type Outline, outlineOf } from "./outline.ts";
import { isRepeatable, namesPosition, routeOf } from "./route.ts";
import { initialStatus } from "./status.ts";
import type { Target } from "./target.ts";

/** The payloads to send; none if the reply has been passed on already. */
type Answer = Effect.Effect<ReadonlyArray<Buffer>, ForwardError | ClientError | SqlError | LogError>;

const BACKSLASH = "\\";
/** A server that hangs must not hold up a dump. The client's next connection streams without it. */
const LEAVE_TIMEOUT_MS = 5000;

interface ForwarderOptions extends LinkOptions {
  readonly sql: SqlSession;
}

export class Forwarder {
  /** Whether the server's reply to the current command goes to the client as it is. */
  isPassing = false;
  readonly #options: ForwarderOptions;
  readonly #link: Link;
  readonly #toNamedServer: boolean;
  #lastWasLocal = true;
  /** The status flags that the client was last sent. */
  #told: number;

  constructor(options: ForwarderOptions) {
    this.#options = options;
    this.#link = new Link(options);
    this.#toNamedServer = options.forward.to === "server";
    this.#told = initialStatus(options.backend.profile());
  }

  /** The flags for a reply of the relay's own. */
  status(): number {
    const { backend, sql } = this.#options;
    this.#told = this.#link.target?.far.status ?? initialStatus(backend.profile(), sql.autocommit());
    return this.#told;
  }

  /** Undefined for a command that is never forwarded. */
  answer(payload: Buffer): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> | undefined {
    this.isPassing = false;
    const answer = this.#answer(payload);
    return answer && Effect.catch(answer, (error) => this.#report(error));
  }

  /** False if the current command is at a step of the relay's own, which the caller can interrupt. */
  killQuery(): boolean {
    const isRunning = this.#link.target?.far.isRunning === true;
    if (isRunning) this.#link.killQuery();
    return isRunning || this.isPassing;
  }

  /** Takes over what the client set for its dump on the server, and ends the session there. */
  leaveForDump(): Effect.Effect<void, ConnectionError> {
    const { sql } = this.#options;
    const far = this.#link.target?.far;
    if (far === undefined) return Effect.void;
    // A checksum that the relay worked out is that of its own log, and stands.
    const names = [...DUMP_VARIABLES].filter(
      (name) => !isChecksumVariable(name) || sql.userVariable(name) === undefined,
    );
    const skips = sql.dialect().flavour === "mariadb" ? "@@skip_replication" : "NULL";
    return Effect.gen({ self: this }, function* () {
      yield* this.#link.reach();
      const { rows } = yield* far.query(`SELECT ${skips}, ${names.map((name) => `@${name}`).join(", ")} LIMIT 1`);
      const [skip, ...values] = rows[0]?.map((cell) => cell?.toString()) ?? [];
      if (skip !== undefined) yield* sql.execute(`SET skip_replication = ${Number(skip)}`);
      yield* sql.setUserVariables(new Map(names.map((name, index) => [name, values[index] ?? null])));
    }).pipe(
      Effect.timeout(LEAVE_TIMEOUT_MS),
      Effect.mapError(({ message }) => sessionLost(message)),
      Effect.andThen(Effect.suspend(() => this.#link.close())),
    );
  }

  #answer(payload: Buffer): Answer | undefined {
    const { sql } = this.#options;
    const isOpen = this.#link.target !== undefined;
    switch (payload[0]) {
      case Command.query:
        return Effect.suspend(() => this.#query(payload));
      case Command.prepareStatement:
        return Effect.suspend(() => this.#passUnparsed(payload, this.#outline(payload)));
      case Command.initDb:
        return this.#onBoth(payload, { kind: "use", database: payload.toString("utf8", 1) });
      case Command.resetConnection:
        sql.reset();
        this.#link.forgetSettings();
        return isOpen ? this.#pass(payload) : this.#ok();
      case Command.ping:
        return isOpen ? this.#pass(payload) : this.#ok();
      // These two are never answered, so no error may come of them.
      case Command.closeStatement:
      case Command.sendLongData:
        return this.#link.target && Effect.as(this.#passTo(this.#link.target, payload), []);
      case Command.fieldList:
      case Command.executeStatement:
      case Command.fetchRows:
      case Command.resetStatement:
      case Command.setOption:
        return this.#pass(payload);
      default:
        return undefined;
    }
  }

  #outline(payload: Buffer): Outline {
    const sqlMode = this.#told & ServerStatus.noBackslashEscapes ? SqlMode.noBackslashEscapes : 0n;
    return outlineOf(payload.subarray(1), { ...this.#options.sql.dialect(), sqlMode }, this.#toNamedServer);
  }

  #query(payload: Buffer): Answer {
    const outline = this.#outline(payload);
    const text = (): string => payload.toString("utf8", 1 + outline.start);
    if (outline.isSingle && outline.own !== undefined) return this.#local(text());
    if (!outline.isSingle || !outline.mayParse) return this.#passUnparsed(payload, outline);
    return Effect.matchEffect(this.#options.sql.parse(text()), {
      onFailure: () => this.#passUnparsed(payload, outline),
      onSuccess: (statement) => this.#statement(payload, statement, outline),
    });
  }

  #statement(payload: Buffer, statement: Statement, outline: Outline): Answer {
    const toNamedServer = this.#toNamedServer;
    const isOpen = this.#link.target !== undefined;
    const route = routeOf(statement, { isOpen, toNamedServer, lastWasLocal: this.#lastWasLocal });
    if (route === "local") return this.#local(statement);
    if (route === "amended") return this.#amended(payload, statement, outline);
    if (statement.kind === "use")
      return this.#onBoth(encodeCommand(Command.initDb, statement.database), statement, payload);
    if (statement.kind !== "set") return this.#orLocal(this.#pass(payload), () => this.#local(statement));
    if (outline.readsPosition && toNamedServer) return this.#passUnparsed(payload, outline);
    if (route === "far" || !this.#link.canDefer(payload)) return this.#onBoth(payload, statement);
    return Effect.catchTag(this.#defer(payload, statement), "SqlError", () => this.#onBoth(payload, statement));
  }

  #ok(): Answer {
    return Effect.sync(() => [encodeOk(undefined, this.status())]);
  }

  #local(statement: string | Statement): Answer {
    this.#lastWasLocal = true;
    return Effect.map(this.#options.sql.execute(statement), (result) =>
      result ? encodeResultSet(result, this.status()) : [encodeOk(undefined, this.status())],
    );
  }

  #defer(payload: Buffer, statement: Statement): Answer {
    return Effect.tap(this.#local(statement), () => Effect.sync(() => this.#link.defer(payload)));
  }

  /** While no session can be opened, the relay answers what it can. */
  #orLocal(answer: Answer, local: () => Answer | undefined): Answer {
    return Effect.catchTag(answer, "ForwardError", (error): Answer => {
      const instead = error.reason === "unreachable" ? local() : undefined;
      return instead ? Effect.catchTag(instead, "SqlError", () => error) : error;
    });
  }

  /** For a SET or a change of database, which the relay's own answers and a later dump depend on too. */
  #onBoth(deferrable: Buffer, statement: Statement, payload: Buffer = deferrable): Answer {
    const both = Effect.gen({ self: this }, function* () {
      const succeeded = yield* this.#passTo(yield* this.#link.reach(), payload);
      if (succeeded && isRepeatable(statement)) yield* Effect.ignore(this.#options.sql.execute(statement));
      return [];
    });
    return this.#orLocal(both, () =>
      this.#link.canDefer(deferrable) ? this.#defer(deferrable, statement) : undefined,
    );
  }

  #amended(payload: Buffer, statement: Statement, { readsPosition }: Outline): Answer {
    const { account, backend, sql, limits } = this.#options;
    const toNamedServer = this.#toNamedServer;
    const amended = Effect.gen({ self: this }, function* () {
      const { far, isSource, confirmSource } = yield* this.#link.reach();
      const [served, profile] = [backend.served(account.feed), backend.profile()];
      if (served === undefined || profile === undefined) return yield* sessionLost("its feed is gone");
      this.#lastWasLocal = false;
      const timeoutMs = limits().positionTimeoutMs;
      const isStreaming = (): boolean => backend.sourceEndpoint() !== undefined;
      const reader = { far, served, profile, timeoutMs, confirmSource, isStreaming };
      const replies = yield* amend({ ...reader, payload, sql, isSource, toNamedServer, readsPosition }, statement);
      this.#told = far.status;
      return replies;
    });
    // The end of the log is ahead of a replica, so a snapshot taken there later would miss changes.
    return this.#orLocal(amended, () =>
      toNamedServer && namesPosition(statement) ? undefined : this.#local(statement),
    );
  }

  #passUnparsed(payload: Buffer, { own, readsPosition }: Outline): Answer {
    const prepared = payload[0] === Command.prepareStatement;
    if (own !== undefined) return mustStandAlone(own, prepared);
    return Effect.flatMap(this.#link.reach(), (target): Answer => {
      if (readsPosition && !target.isSource) return mustStandAlone("for binlog positions", prepared);
      const passed = Effect.suspend(() => this.#passTo(target, payload));
      return Effect.as(readsPosition ? Effect.andThen(target.confirmSource, passed) : passed, []);
    });
  }

  #pass(payload: Buffer): Answer {
    return Effect.flatMap(this.#link.reach(), (target) => Effect.as(this.#passTo(target, payload), []));
  }

  /** Gives whether the command succeeded. */
  #passTo({ far }: Target, payload: Buffer): Effect.Effect<boolean, ForwardError | ConnectionError> {
    const escapesDiffer = ((this.#told ^ far.status) & ServerStatus.noBackslashEscapes) !== 0;
    if (escapesDiffer && payload[0] === Command.query && payload.includes(BACKSLASH)) {
      return cannotForward("refused", "NO_BACKSLASH_ESCAPES is not as the client was told; SET sql_mode first");
    }
    this.isPassing = true;
    this.#lastWasLocal = false;
    return Effect.map(far.pass(payload, this.#options.connection), (succeeded) => {
      if (succeeded) this.#told = far.status;
      return succeeded;
    });
  }

  #report(error: Effect.Error<Answer>): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> {
    if (error._tag === "ConnectionError") return error;
    if (error._tag !== "LogError") return Effect.succeed([encodeError(error)]);
    // The cause may name a path or another log.
    return Effect.as(Effect.logWarning(`a forwarded position could not be found: ${error.message}`), [
      encodeError(noPosition("it is not in the log that this account reads; the relay's log has the cause")),
    ]);
  }
}

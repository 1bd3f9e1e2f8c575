/** Statements that a server answers, but in which the relay has its own values, or a position to make true. */

import { encodeResultSet, encodeRow, type ResultSet, type Value } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { LogError, Mark } from "../../log/index.ts";
import type { ClientError } from "../../net/index.ts";
import type { Select, ShowVariables, SqlError, SqlSession, Statement } from "../sql/index.ts";
import { type ForwardError, mustStandAlone } from "./errors.ts";
import type { HeldReply } from "./far-session.ts";
import { isOwnVariable, OWN_STATUS, POSITION_STATUS, POSITION_VARIABLES } from "./names.ts";
import { appliedMark, awaitSourceGtids, awaitSourcePosition, type PositionReader } from "./positions.ts";
import { knowersOf } from "./route.ts";

interface Amending extends PositionReader {
  /** The client's command. */
  readonly payload: Buffer;
  readonly sql: SqlSession;
  readonly isSource: boolean;
  readonly toNamedServer: boolean;
  readonly readsPosition: boolean;
}

type Failure = ForwardError | ClientError | LogError | SqlError;
type Cells = ReadonlyArray<Value | Buffer>;

const withRows = ({ head, tail }: HeldReply, rows: ReadonlyArray<Cells>): Buffer[] => [
  ...head,
  ...rows.map(encodeRow),
  ...tail,
];

const localRows = (
  { sql }: Amending,
  statement: Statement,
  at: Mark | undefined,
): Effect.Effect<ResultSet["rows"], SqlError> => Effect.map(sql.execute(statement, at), (result) => result?.rows ?? []);

const logStatus = Effect.fnUntraced(function* (
  amending: Amending,
  statement: Statement,
): Effect.fn.Return<Buffer[], Failure> {
  const { far, payload, sql, isSource } = amending;
  // On a replica too, so that the spelling and the privilege that count are the server's.
  const reply = yield* far.ask(payload);
  if (!isSource) {
    const result = yield* sql.execute(statement, yield* appliedMark(amending, false));
    return encodeResultSet(result as ResultSet, far.status);
  }
  for (const [file, offset] of reply.rows) yield* awaitSourcePosition(amending, String(file), Number(String(offset)));
  return withRows(reply, reply.rows);
});

const select = Effect.fnUntraced(function* (
  amending: Amending,
  statement: Select,
): Effect.fn.Return<Buffer[], Failure> {
  const { far, payload, isSource, toNamedServer } = amending;
  const items = statement.items.map((item) => ({ ...item, knowers: knowersOf([item.value], toNamedServer) }));
  const positions = items.filter(({ knowers }) => knowers.has("position"));
  const isMixed =
    positions.some(({ knowers }) => knowers.has("server") || knowers.has("either")) ||
    // BINLOG_GTID_POS() of something that the server must work out.
    (amending.readsPosition && items.some(({ knowers }) => knowers.has("relay") && knowers.has("server")));
  if (!isSource && (isMixed || knowersOf([statement.where], toNamedServer).has("position"))) {
    return yield* mustStandAlone("for binlog positions", false);
  }
  const reply = yield* far.ask(payload);
  if (isSource && positions.length > 0) yield* awaitSourceGtids(amending);
  const at = !isSource && positions.length > 0 ? yield* appliedMark(amending, false) : undefined;
  const own = items.filter(({ knowers }) =>
    knowers.has("position") ? !isSource : knowers.has("relay") && !knowers.has("server"),
  );
  const [values = []] = yield* localRows(amending, { ...statement, items: own, where: undefined }, at);
  const amend = (row: Cells): Cells =>
    items.map((item, index) => (own.includes(item) ? values[own.indexOf(item)] : row[index]) ?? null);
  return withRows(reply, reply.rows.map(amend));
});

const nameOf = (row: Cells): string => String(row[0]).toLowerCase();

/** A whole list is read for its other rows, by monitors for instance, and must not wait for the log. */
const isFiltered = ({ like, where }: ShowVariables): boolean => where !== undefined || (like ?? "%") !== "%";

/** The relay's rows for a SHOW. With a condition that it cannot work out, those that the server chose. */
const localMatches = (
  amending: Amending,
  statement: ShowVariables,
  reply: HeldReply,
  at: Mark | undefined,
): Effect.Effect<ResultSet["rows"], SqlError> =>
  Effect.catch(localRows(amending, statement, at), () => {
    const chosen = new Set(reply.rows.map(nameOf));
    return Effect.map(localRows(amending, { ...statement, where: undefined }, at), (rows) =>
      rows.filter((row) => chosen.has(nameOf(row))),
    );
  });

/** The server's rows, with the relay's in place of those for which `isOwn` holds. */
const merged = (reply: HeldReply, own: ReadonlyArray<Cells>, isOwn: (name: string) => boolean): Buffer[] => {
  const added = new Map(own.filter((row) => isOwn(nameOf(row))).map((row) => [nameOf(row), row]));
  const rows = reply.rows.flatMap((row): Cells[] => {
    const name = nameOf(row);
    const replacement = added.get(name);
    added.delete(name);
    if (!isOwn(name)) return [row];
    return replacement ? [replacement] : [];
  });
  return withRows(reply, [...rows, ...added.values()]);
};

const showVariables = Effect.fnUntraced(function* (
  amending: Amending,
  statement: ShowVariables,
): Effect.fn.Return<Buffer[], Failure> {
  const { far, payload, isSource, toNamedServer } = amending;
  const reply = yield* far.ask(payload);
  const readsPosition = isFiltered(statement) && reply.rows.some((row) => POSITION_VARIABLES.has(nameOf(row)));
  if (readsPosition && isSource) yield* awaitSourceGtids(amending);
  const at = readsPosition && !isSource ? yield* appliedMark(amending, false) : undefined;
  const own = (yield* localMatches(amending, statement, reply, at)).filter(
    (row) => at || !POSITION_VARIABLES.has(nameOf(row)),
  );
  return merged(
    reply,
    own,
    (name) => isOwnVariable(name, toNamedServer) || (!isSource && POSITION_VARIABLES.has(name)),
  );
});

const showStatus = Effect.fnUntraced(function* (
  amending: Amending,
  statement: ShowVariables,
): Effect.fn.Return<Buffer[], Failure> {
  const { far, payload, isSource } = amending;
  const reply = yield* far.ask(payload);
  const own: Cells[] = [...(yield* localMatches(amending, statement, reply, undefined))];
  const asked = isFiltered(statement) ? reply.rows.map(nameOf).filter((name) => POSITION_STATUS.has(name)) : [];
  if (asked.length > 0 && isSource) {
    const { rows } = yield* far.query("SHOW STATUS LIKE 'binlog_snapshot_%'");
    const value = (name: string): string => rows.find((row) => nameOf(row) === name)?.[1]?.toString() ?? "";
    const file = value("binlog_snapshot_file");
    if (file !== "") yield* awaitSourcePosition(amending, file, Number(value("binlog_snapshot_position")));
  } else if (asked.length > 0) {
    const { file, offset } = yield* appliedMark(amending, true);
    const position = [
      ["Binlog_snapshot_file", file.name],
      ["Binlog_snapshot_position", offset],
    ];
    own.push(...position.filter((row) => asked.includes(nameOf(row))));
  }
  return merged(reply, own, (name) => OWN_STATUS.has(name) || (!isSource && POSITION_STATUS.has(name)));
});

/** Gives the payloads of the answer. */
export const amend = (amending: Amending, statement: Statement): Effect.Effect<Buffer[], Failure> => {
  if (statement.kind === "select") return select(amending, statement);
  if (statement.kind === "showVariables") return showVariables(amending, statement);
  return statement.kind === "showStatus" ? showStatus(amending, statement) : logStatus(amending, statement);
};

/** Applies rows to a server over several sessions at once. */

import { Effect, FiberSet, Queue, type Scope } from "effect";
import { SnapshotError } from "./errors.ts";
import type { EventMaker } from "./events.ts";
import type { Destination } from "./load.ts";
import type { Session } from "./session.ts";
import { preparation } from "./statements.ts";

const MAX_PACKET_BYTES = 1 << 30;
/** Room for the command byte and the packet headers. */
const PACKET_MARGIN = 1024;

const ER_DUPLICATE = 1062;
const ER_DEADLOCK = 1213;
const DEADLOCK_RETRIES = 10;

/** One more session on the server of `beside`. Its writes stay out of the binlog, and it can apply `events`' rows. */
export const openLoader = (beside: Session, events: EventMaker): Effect.Effect<Session, SnapshotError, Scope.Scope> =>
  Effect.tap(beside.another, (session) =>
    Effect.forEach([...preparation(session, events), "SET character_set_results = binary"], session.query, {
      discard: true,
    }),
  );

/** A replica takes an event of any size, and a session only what max_allowed_packet was when it logged in. */
const openRoomyLoader = (control: Session, events: EventMaker): Effect.Effect<Session, SnapshotError, Scope.Scope> =>
  Effect.acquireUseRelease(
    Effect.tap(
      control.value("SELECT @@GLOBAL.max_allowed_packet"),
      control.query(`SET GLOBAL max_allowed_packet = ${MAX_PACKET_BYTES}`),
    ),
    () => openLoader(control, events),
    (before) => Effect.asVoid(control.query(`SET GLOBAL max_allowed_packet = ${Number(before)}`)),
  );

const explain = (table: string, error: SnapshotError): SnapshotError => {
  // The server's own words would quote the value.
  const what =
    error.code === ER_DUPLICATE
      ? "two rows have the same unique key, as when a masked column is too short for its hashes"
      : error.message;
  return new SnapshotError({ ...error, message: `cannot load ${table}: ${what}` });
};

/** `control` is a session on the same server that is idle while rows are loaded. */
export const openLoaders = Effect.fnUntraced(function* (
  control: Session,
  events: EventMaker,
  count: number,
): Effect.fn.Return<Pick<Destination, "insert" | "flush">, SnapshotError, Scope.Scope> {
  const idle = yield* Queue.unbounded<Session>();
  for (let opened = 0; opened < count; opened++) yield* Queue.offer(idle, yield* openLoader(control, events));
  const packetLimit = Number(yield* control.value("SELECT @@GLOBAL.max_allowed_packet")) - PACKET_MARGIN;
  const running = yield* FiberSet.make<void, never>();
  let failure: SnapshotError | undefined;
  const check = Effect.suspend(() => (failure ? Effect.fail(failure) : Effect.void));

  const apply = (session: Session, table: string, statement: Buffer): Effect.Effect<void, SnapshotError> =>
    session.query(statement).pipe(
      Effect.retry({ while: ({ code }) => code === ER_DEADLOCK, times: DEADLOCK_RETRIES }),
      Effect.mapError((error) => explain(table, error)),
      Effect.asVoid,
    );

  const insert = Effect.fnUntraced(function* (table: string, statement: Buffer): Effect.fn.Return<void, SnapshotError> {
    if (statement.length > packetLimit) {
      return yield* Effect.scoped(
        Effect.flatMap(openRoomyLoader(control, events), (session) => apply(session, table, statement)),
      );
    }
    const session = yield* Queue.take(idle);
    yield* check;
    const noteFailure = (error: SnapshotError): Effect.Effect<void> =>
      Effect.sync(() => {
        failure ??= error;
      });
    yield* FiberSet.run(
      running,
      apply(session, table, statement).pipe(Effect.catch(noteFailure), Effect.ensuring(Queue.offer(idle, session))),
    );
  });

  return { insert, flush: Effect.andThen(FiberSet.awaitEmpty(running), check) };
});

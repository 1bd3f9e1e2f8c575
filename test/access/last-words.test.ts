/** A server that answers and hangs up while the relay's thread is held up. The answer must still be read. */

import { setImmediate as nextTurn } from "node:timers/promises";
import { flavourOf } from "@binrelay/protocol/binlog";
import { Effect, Redacted } from "effect";
import { beforeAll, expect, test } from "vitest";
import { connect } from "../../packages/relay/src/net/index.ts";
import { errorIn, startDump } from "../../packages/relay/src/source/dump.ts";
import { HOST, REPL, startRelay, startServer } from "../harness/index.ts";

/** Long enough for the answer and the close to arrive. If they come later, the test passes and shows less. */
const HELD_UP_MS = 500;

let relay;

beforeAll(async () => {
  const primary = await startServer("mariadb-10.11");
  relay = await startRelay({ source: primary });
  await relay.caughtUp(primary);
});

/** Under TLS, a write made from `setImmediate` is reported as done only after the next poll of the socket. */
const heldUpAfterSending = (client) => ({
  ...client,
  send: (payload) =>
    Effect.promise(async () => {
      await nextTurn();
      const sent = Effect.runPromiseExit(client.send(payload));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, HELD_UP_MS);
      return sent;
    }).pipe(Effect.flatten),
});

test.for([
  ["ends at the end of the log", "bin.000001", undefined],
  ["is refused", "other.000001", 1236],
])("a dump that %s is read to its last packet", async ([, file, code]) => {
  const endpoint = {
    address: { host: HOST, port: relay.port },
    user: REPL.user,
    password: Redacted.make(REPL.password),
    tls: { mode: "required" },
    compress: false,
  };
  const lastItem = Effect.gen(function* () {
    const client = heldUpAfterSending(yield* connect(endpoint, 30_000));
    const request = { from: { file, offset: 4, writer: 0 }, serverId: 0, semisync: false, maxEventBytes: 1 << 20 };
    const dump = yield* startDump(client, flavourOf("mariadb"), request);
    for (;;) {
      const last = (yield* dump.read).at(-1);
      if (last?.kind === "end") return last;
    }
  });
  expect(errorIn(await Effect.runPromise(Effect.scoped(lastItem)))?.code).toBe(code);
});

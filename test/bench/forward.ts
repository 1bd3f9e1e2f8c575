/** What forwarding adds to a query and to a large result, and what that result costs the acknowledgements. */

import { Effect, Redacted } from "effect";
import { Command, encodeCommand, ReplyScanner } from "../../packages/protocol/src/wire/index.ts";
import { connect as logIn } from "../../packages/relay/src/net/index.ts";
import { connect, HOST, mustRun, REPL, startRelay, startServer } from "../harness/index.ts";
import { mariadb } from "../harness/software/index.ts";
import { SEMISYNC_PRIMARY } from "../replication/support.ts";
import { commitP99, expectAcknowledged, requireAcks } from "./semisync.ts";
import { inTurn, KIND, peakMegabytes, percentile, ROUNDS, report, SERVER } from "./stage.ts";

const POINT_QUERIES = 2000;
const ROW_BYTES = 1000;
const GIGABYTE_ROWS = 1e9 / ROW_BYTES;

const selectRows = (rows: number): string =>
  `SELECT note FROM sbtest.seq_1_to_${rows / 1000} STRAIGHT_JOIN sbtest.wide`;

/** In MB/s, for a client that throws the bytes away, and so never sets the pace. */
const discardRows = ({ port }): Promise<number> =>
  Effect.runPromise(
    Effect.gen(function* () {
      const login = { address: { host: HOST, port }, user: REPL.user, password: Redacted.make(REPL.password) };
      const terms = { collation: undefined, capabilities: 0 };
      const client = yield* logIn({ ...login, tls: { mode: "disabled" }, compress: false }, 10_000, terms);
      const [scanner, started] = [new ReplyScanner(Command.query), performance.now()];
      yield* client.send(encodeCommand(Command.query, selectRows(GIGABYTE_ROWS)));
      while (!scanner.done) for (const chunk of yield* client.connection.readBytes) scanner.scan(chunk);
      if (scanner.failed) throw new Error("the query failed");
      return 1e6 / (performance.now() - started);
    }).pipe(Effect.scoped),
  );

export async function forward(): Promise<void> {
  const primary = await startServer(KIND, [...SERVER, ...SEMISYNC_PRIMARY, "--rpl-semi-sync-master-enabled=0"]);
  await primary.sql(`CREATE DATABASE sbtest; CREATE TABLE sbtest.sbtest1 (id SERIAL, k INT);
    CREATE TABLE sbtest.wide (id INT PRIMARY KEY) SELECT seq AS id, REPEAT('x', ${ROW_BYTES}) AS note FROM sbtest.seq_1_to_1000;
    GRANT SELECT ON sbtest.* TO ${REPL.user}@'%'`);
  const relay = await startRelay({ source: primary, flags: ["--forward", "--semisync"] });
  await relay.caughtUp(primary);

  const pointQuery = (server) => async () => {
    const session = await connect(server);
    const times = [];
    for (let id = 0; id < POINT_QUERIES; id++) {
      const started = performance.now();
      await session.sql(`SELECT id FROM sbtest.wide WHERE id = ${id % 1000}`);
      times.push((performance.now() - started) * 1000);
    }
    return percentile(times, 0.5);
  };
  await inTurn([pointQuery(relay), pointQuery(primary)], 3);
  const [forwarded, direct] = await inTurn([pointQuery(relay), pointQuery(primary)], ROUNDS * 3);
  report("A forwarded point query, µs, against the direct connection", forwarded, direct);

  const client = (await mariadb[KIND]()).client("mariadb");
  const fetchRows = async ({ port }, rows: number): Promise<number> => {
    const login = [`--host=${HOST}`, `--port=${port}`, `--user=${REPL.user}`, `--password=${REPL.password}`];
    const started = performance.now();
    await mustRun([
      "sh",
      "-c",
      'exec "$@" > /dev/null',
      "sh",
      ...client,
      ...login,
      "--quick",
      "--raw",
      "-e",
      selectRows(rows),
    ]);
    return (rows * ROW_BYTES) / 1000 / (performance.now() - started);
  };
  await fetchRows(relay, GIGABYTE_ROWS / 5);
  const afterFifth = peakMegabytes(relay.pid());
  const [ours, theirs] = await inTurn([relay, primary].map((server) => () => fetchRows(server, GIGABYTE_ROWS)));
  report("A forwarded 1 GB result in the `mariadb` client, MB/s, against the direct connection", ours, theirs, {
    atLeast: 0.7,
  });
  const [oursBare, theirsBare] = await inTurn([relay, primary].map((server) => () => discardRows(server)));
  report("... in a client that discards it", oursBare, theirsBare, { atLeast: 0.7 });
  report(
    "Peak memory, MB: after those results, against after one of 200 MB",
    [peakMegabytes(relay.pid())],
    [afterFifth],
    { atMost: 1.25 },
  );

  const beside = (server) => async () => {
    let measuring = true;
    const fetching = (async () => {
      while (measuring) await fetchRows(server, GIGABYTE_ROWS);
    })();
    const result = await commitP99(primary);
    measuring = false;
    await fetching;
    return result;
  };
  await requireAcks(primary);
  await commitP99(primary);
  const [alone, busy, elsewhere] = await inTurn([() => commitP99(primary), beside(relay), beside(primary)], ROUNDS * 2);
  report("Acknowledged commit p99, ms: beside a forwarded result, against none", busy, alone);
  report("... against that result read directly", busy, elsewhere);
  await expectAcknowledged(primary);
}

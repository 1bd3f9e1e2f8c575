/**
 * Real servers, relays and broken links, for the end-to-end tests, the demo and the benchmark.
 *
 *     describeEach(KINDS, "a replica of the relay", (kind) => {
 *       test("gets the primary's rows", async () => {
 *         const [primary, replica] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
 *         const relay = await startRelay({ source: primary, flags: ["--include", "shop"] });
 *         await replicateFrom(replica, relay);
 *         await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id INT); INSERT INTO shop.t VALUES (1)");
 *         await caughtUp(replica, primary);
 *         expect(await checksums(replica)).toEqual(await checksums(primary));
 *       });
 *     });
 *
 * Nothing needs stopping. What a test starts ends with the test; what a `beforeAll` starts ends with its
 * `describeEach`, or else with the file; outside vitest, it ends at a `checkpoint` or when the process exits.
 * So the tests of one file must not be `concurrent`. A failed test prints the logs of its relays.
 *
 * A server writes a ROW binlog with GTIDs, from bin.000001. It has `root` without a password, and `REPL`.
 * Say MASTER and SLAVE to every kind: its `sql`, its sessions and its flags are respelled for a MySQL that needs it.
 * Ask `isMariadb`, `mysqlAtLeast` and `traits` what a kind can do, and give the answer to `testWhere`.
 */

export { CHECKOUT } from "./build.ts";
export { type Ceph, startCeph } from "./ceph.ts";
export { checkpoint, tempDir } from "./cleanup.ts";
export { hasMysqlPrograms, replayText, runClient, runMysqlProgram, startClient, sysbench } from "./clients.ts";
export { type ChangeEvent, type Debezium, startDebezium } from "./debezium.ts";
export { eventually, Hopeless } from "./eventually.ts";
export { type Kafka, kafkaClassPath, startKafka } from "./kafka.ts";
export { runPercona } from "./percona.ts";
export { freePort, HOST } from "./ports.ts";
export { type Child, mustRun, run, start, which } from "./process.ts";
export { startProxy, type TcpProxy } from "./proxy.ts";
export { BINRELAY, binrelay, type Relay, startRelay } from "./relay.ts";
export {
  appliedPosition,
  caughtUp,
  checkpointed,
  checksums,
  FIRST_POSITION,
  replicaStatus,
  replicateFrom,
} from "./replication.ts";
export { type Position, type Server, startServer } from "./server.ts";
export {
  cached,
  clockShiftedBy,
  debianPackages,
  FLAVOURS,
  isMariadb,
  KINDS,
  type Kind,
  MARIADB_KINDS,
  MYSQL_KINDS,
  mysqlAtLeast,
  NEWEST_MYSQL,
  SEMISYNC_FLAVOURS,
  SEMISYNC_KINDS,
  traits,
  Unavailable,
  withLibrariesOf,
} from "./software/index.ts";
export { JAVA, javaProgram, mavenClassPath } from "./software/java.ts";
export { spelled } from "./spelling.ts";
export { connect, type Endpoint, REPL, type Session, sourceUrl } from "./sql.ts";
export { available, describeEach, testWhere } from "./suites.ts";

/** Debezium's embedded engine as a child process. For `*.full.test.ts` alone: it needs Maven and a JDK. */

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempDir } from "./cleanup.ts";
import { eventually, Hopeless } from "./eventually.ts";
import { HOST } from "./ports.ts";
import { type Child, type Command, start } from "./process.ts";
import { javaProgram, mavenClassPath } from "./software/java.ts";
import { type Endpoint, REPL } from "./sql.ts";

const VERSION = "3.7.1.Final";
const ARTIFACTS = [
  ...["embedded", "connector-mysql", "connector-mariadb"].map((name) => `io.debezium:debezium-${name}:${VERSION}`),
  "org.slf4j:slf4j-simple:1.7.36",
];
const CONNECTORS = {
  mysql: "io.debezium.connector.mysql.MySqlConnector",
  mariadb: "io.debezium.connector.mariadb.MariaDbConnector",
};
const runner = (name: string): string => fileURLToPath(new URL(`programs/${name}.java`, import.meta.url));

/** Without schemas. `value` is null in a tombstone. */
export interface ChangeEvent {
  readonly topic: string;
  readonly key: Record<string, unknown> | null;
  readonly value: { op?: string; before?: unknown; after?: unknown; [field: string]: unknown } | null;
}

export interface DebeziumOptions {
  /** A server or a relay. The login is the replication account, unless `properties` name another. */
  readonly from: Endpoint;
  readonly flavour: keyof typeof CONNECTORS;
  /** They override the harness's own. `topic.prefix` is `test` by default. */
  readonly properties?: Readonly<Record<string, string | number | boolean>>;
  /** Sends the events to this Kafka broker, and not to `events`. */
  readonly broker?: string;
  readonly java?: Command;
}

export interface Debezium {
  /** All that it has written, over all its starts. */
  events(): ChangeEvent[];
  /** The same as JSON text, in which long integers keep their digits. */
  lines(): string[];
  /** Waits until `check` accepts the events, and fails at once if the engine ends. */
  waitFor(check: (events: ChangeEvent[]) => boolean): Promise<ChangeEvent[]>;
  /** Waits until it has asked for its dump, which is after its snapshot. */
  streaming(): Promise<void>;
  /** Its output since the last start. */
  log(): string;
  pid(): number;
  /** A clean stop, which stores its offsets. */
  stop(): Promise<void>;
  /** Starts it with the same offsets and schema history, stopping it first if it still runs. */
  restart(): Promise<void>;
}

/** Holds both flavours' JDBC drivers too. */
export const debeziumClassPath = (): Promise<string> => mavenClassPath("debezium", ARTIFACTS);

export async function startDebezium({ from, flavour, properties, broker, java }: DebeziumOptions): Promise<Debezium> {
  const program = await javaProgram(
    runner(broker ? "DebeziumToKafka" : "RunDebezium"),
    await debeziumClassPath(),
    java,
  );
  const home = tempDir();
  const [settingsFile, eventsFile] = [join(home, "engine.properties"), join(home, "events.jsonl")];
  const settings = {
    name: "test",
    "connector.class": CONNECTORS[flavour],
    "topic.prefix": "test",
    "database.hostname": HOST,
    "database.port": from.port,
    "database.user": REPL.user,
    "database.password": REPL.password,
    "database.server.id": 184054,
    "offset.storage": "org.apache.kafka.connect.storage.FileOffsetBackingStore",
    "offset.storage.file.filename": join(home, "offsets"),
    "offset.flush.interval.ms": 0,
    "schema.history.internal": "io.debezium.storage.file.history.FileSchemaHistory",
    "schema.history.internal.file.filename": join(home, "history"),
    "converter.schemas.enable": false,
    "record.processing.threads": 1,
    "poll.interval.ms": 50,
    ...properties,
  };
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${String(value).replaceAll("\\", "\\\\")}\n`);
  writeFileSync(settingsFile, lines.join(""));
  writeFileSync(eventsFile, "");

  const launch = (): Child => start([...program, settingsFile, broker ?? eventsFile]);
  let child = launch();
  // The last line may be half written.
  const eventLines = (): string[] => readFileSync(eventsFile, "utf8").split("\n").slice(0, -1);
  const events = (): ChangeEvent[] => eventLines().map((line) => JSON.parse(line));
  const waitUntil = (check: () => boolean): Promise<void> =>
    eventually(() => {
      if (check()) return;
      const tail = child.output().replace(/^\tat .*\n/gm, "");
      throw new (child.running() ? Error : Hopeless)(`Debezium did not get there:\n${tail.slice(-5000)}`);
    }, 110_000);

  return {
    events,
    lines: eventLines,
    waitFor: (check) => waitUntil(() => check(events())).then(events),
    streaming: () => waitUntil(() => /Connected to (?:\w+ )?binlog at/.test(child.output())),
    pid: () => child.pid,
    log: () => child.output(),
    stop: async () => void (await child.stop()),
    restart: async () => {
      await child.stop();
      child = launch();
    },
  };
}

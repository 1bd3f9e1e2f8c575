/**
 * A status in Prometheus's text format. It is written afresh for each scrape, not kept in a metric registry, so that
 * a feed or replica that is gone leaves no series behind, and two relays can share a process.
 */

import type {
  ArchiveStatus,
  FeedStatus,
  LogStatus,
  RelayStatus,
  ReplicaStatus,
  SourceStatus,
  StreamStatus,
  TaskStatus,
} from "../status.ts";

type Labels = Readonly<Record<string, string | number>>;
type Series = readonly [labels: Labels, value: number | boolean | null, suffix?: string];

const SOURCE_STATES: ReadonlyArray<SourceStatus["state"]> = [
  "connecting",
  "streaming",
  "waiting",
  "refused",
  "blocked",
  "stopped",
];
const FEED_STATES: ReadonlyArray<FeedStatus["state"]> = ["building", "following", "halted", "retrying"];
const STREAM_STATES: ReadonlyArray<StreamStatus["state"]> = ["starting", "snapshot", "following", "halted", "retrying"];
const ARCHIVE_STATES: ReadonlyArray<ArchiveStatus["state"]> = [
  "starting",
  "archiving",
  "following",
  "behind",
  "waiting",
  "unavailable",
  "refused",
  "damaged",
];
const TASK_STATES: ReadonlyArray<TaskStatus["state"]> = ["running", "restarting", "stuck"];

const formatLabels = (labels: Labels): string => {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${String(value).replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
};

const family = (type: string, name: string, help: string, values: ReadonlyArray<Series> | Series[1]): string => {
  const series: ReadonlyArray<Series> = typeof values === "object" && values !== null ? values : [[{}, values]];
  const lines = series
    .filter(([, value]) => value !== null)
    .map(([labels, value, suffix = ""]) => `binrelay_${name}${suffix}${formatLabels(labels)} ${Number(value)}\n`);
  return `# HELP binrelay_${name} ${help}\n# TYPE binrelay_${name} ${type}\n${lines.join("")}`;
};

const gauge = family.bind(null, "gauge");
const counter = family.bind(null, "counter");

const sourceMetrics = (source: SourceStatus): ReadonlyArray<string> => [
  gauge(
    "source_state",
    "1 for the state that the link to the source is in.",
    SOURCE_STATES.map((state) => [{ state }, state === source.state]),
  ),
  gauge("source_lag_seconds", "How far the mirror is behind the source. Absent unless streaming.", source.lagSeconds),
  gauge("source_semisync", "1 while commits on the source wait for the relay's acknowledgement.", source.semisync),
  gauge("source_writable", "1 if the source takes writes. Absent unless streaming.", source.writable),
  gauge("source_clock_offset_seconds", "The source's clock less the relay's.", source.clockOffsetSeconds),
  gauge("source_warnings", "How many warnings about the source the status holds.", source.warnings.length),
  counter("source_connections_total", "Connections made to the source.", source.connections),
  counter("source_received_bytes_total", "Binlog bytes received from the source.", source.receivedBytes),
  counter("source_transactions_total", "Transactions received from the source.", source.receivedTransactions),
  family("histogram", "ack_duration_seconds", "From receiving a transaction to acknowledging it.", [
    ...source.acks.buckets
      .filter(({ upToSeconds }) => Number.isFinite(upToSeconds))
      .map(({ upToSeconds, count }): Series => [{ le: upToSeconds }, count, "_bucket"]),
    [{ le: "+Inf" }, source.acks.count, "_bucket"],
    [{}, source.acks.totalSeconds, "_sum"],
    [{}, source.acks.count, "_count"],
  ]),
];

/** A feed may be called "mirror", so the label says which kind a log is. */
const logLabel = (feed: string | null): string => (feed === null ? "mirror" : `feeds/${feed}`);

const logMetrics = ({ mirror, feeds, replicas }: RelayStatus): ReadonlyArray<string> => {
  const each = (value: (log: LogStatus, feed: string | null) => number | null): ReadonlyArray<Series> =>
    [{ name: null, log: mirror }, ...feeds].map(({ name, log }) => [{ log: logLabel(name) }, value(log, name)]);
  const readers = (_: LogStatus, name: string | null): number => replicas.filter(({ feed }) => feed === name).length;
  const size = each((log) => log.bytes);
  const files = each((log) => log.files);
  const lastEvent = each((log) => log.lastEventAt);
  return [
    gauge("mirror_timeline", "The mirror's timeline, which rises with each new primary.", mirror.timeline),
    gauge("log_size_bytes", "The size of a log on disk.", size),
    gauge("log_files", "The binlog files in a log.", files),
    gauge("log_last_event_timestamp_seconds", "When the source wrote a log's last event.", lastEvent),
    gauge("log_replicas", "The replicas reading a log.", each(readers)),
  ];
};

const archiveMetrics = (archive: ArchiveStatus): ReadonlyArray<string> => [
  gauge(
    "archive_state",
    "1 for the state that the archive is in.",
    ARCHIVE_STATES.map((state) => [{ state }, state === archive.state]),
  ),
  gauge("archive_behind_bytes", "How much of the mirror is not yet archived.", archive.behindBytes),
  gauge("archive_lag_seconds", "Time since the archive last had all of the mirror.", archive.lagSeconds),
  gauge("archive_files", "The binlog files in the archive.", archive.files),
  gauge("archive_size_bytes", "The size of those files.", archive.bytes),
  gauge("archive_stored_bytes", "What they take in the store.", archive.storedBytes),
  counter("archive_uploaded_bytes_total", "Bytes of segments that this relay has stored.", archive.uploadedBytes),
];

const feedMetrics = (feeds: ReadonlyArray<FeedStatus>): ReadonlyArray<string> => {
  const each = (key: "behindBytes" | "lagSeconds"): ReadonlyArray<Series> =>
    feeds.map((feed) => [{ feed: feed.name }, feed[key]]);
  const states = feeds.flatMap((feed) =>
    FEED_STATES.map((state): Series => [{ feed: feed.name, state }, state === feed.state]),
  );
  return [
    gauge("feed_state", "1 for the state that a feed is in.", states),
    gauge("feed_behind_bytes", "How much of the mirror a feed has still to read.", each("behindBytes")),
    gauge("feed_lag_seconds", "How far a feed is behind the mirror.", each("lagSeconds")),
  ];
};

const streamMetrics = (streams: ReadonlyArray<StreamStatus>): ReadonlyArray<string> => {
  const each = (key: "behindBytes" | "lagSeconds" | "records"): ReadonlyArray<Series> =>
    streams.map((stream) => [{ stream: stream.name }, stream[key]]);
  const states = streams.flatMap((stream) =>
    STREAM_STATES.map((state): Series => [{ stream: stream.name, state }, state === stream.state]),
  );
  return [
    gauge("stream_state", "1 for the state that a stream is in.", states),
    gauge("stream_behind_bytes", "How much of its log a stream's sink has still to commit.", each("behindBytes")),
    gauge("stream_lag_seconds", "How far what a stream's sink has committed is behind its log.", each("lagSeconds")),
    counter("stream_records_total", "Records that a stream's sink has committed.", each("records")),
  ];
};

const replicaMetrics = (replicas: ReadonlyArray<ReplicaStatus>): ReadonlyArray<string> => {
  // Clients may share a server id, so only the connection tells their series apart.
  const each = (key: "behindBytes" | "lagSeconds" | "sentBytes"): ReadonlyArray<Series> =>
    replicas.map((replica) => [
      {
        log: logLabel(replica.feed),
        user: replica.user,
        server_id: replica.serverId,
        connection: replica.connectionId,
      },
      replica[key],
    ]);
  return [
    gauge("replica_behind_bytes", "How much of its log a replica has still to be sent.", each("behindBytes")),
    gauge("replica_lag_seconds", "How far what a replica was sent is behind its log.", each("lagSeconds")),
    counter("replica_sent_bytes_total", "Bytes sent to a replica on this connection.", each("sentBytes")),
  ];
};

const taskMetrics = (tasks: ReadonlyArray<TaskStatus>): ReadonlyArray<string> => {
  const states = tasks.flatMap((task) =>
    TASK_STATES.map((state): Series => [{ task: task.name, state }, state === task.state]),
  );
  const restarts = tasks.map(({ name, restarts }): Series => [{ task: name }, restarts]);
  return [
    gauge("task_state", "1 for the state that one of the relay's own tasks is in.", states),
    counter("task_restarts_total", "How often a task has ended and been started again.", restarts),
  ];
};

export const renderMetrics = (status: RelayStatus): string =>
  [
    gauge("uptime_seconds", "Time since the relay started.", status.uptimeSeconds),
    gauge("resident_memory_bytes", "The resident memory of the relay's process.", process.memoryUsage.rss()),
    gauge("disk_free_bytes", "Free space where the data directory is.", status.diskFreeBytes),
    ...sourceMetrics(status.source),
    ...logMetrics(status),
    ...(status.archive ? archiveMetrics(status.archive) : []),
    ...feedMetrics(status.feeds),
    ...streamMetrics(status.streams),
    ...replicaMetrics(status.replicas),
    ...taskMetrics(status.tasks),
  ].join("");

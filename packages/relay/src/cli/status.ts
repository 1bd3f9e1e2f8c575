/** `binrelay status`: what a running relay says of itself. */

import { Effect } from "effect";
import { Command } from "effect/cli";
import { askStatus, formatBytes, formatPosition, formatSeconds, plural } from "../admin/index.ts";
import type { FeedStatus, LogStatus, RelayStatus, SourceStatus } from "../status.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { json, locateDataDir, locationFlags } from "./flags.ts";
import { columns, print, printJson } from "./output.ts";
import { streamTable } from "./stream-status.ts";

const listOf = (...parts: ReadonlyArray<string | false | null>): string => parts.filter(Boolean).join(", ");

const stored = (log: LogStatus): string => `${formatBytes(log.bytes)} in ${plural(log.files, "file")}`;

const sourceRows = (source: SourceStatus): ReadonlyArray<ReadonlyArray<string>> => [
  [
    "Source",
    listOf(
      source.state,
      source.address,
      source.version,
      source.semisync && "semi-sync",
      source.writable === false && "read-only",
      source.tls && "TLS",
      source.lagSeconds !== null && `lag ${formatSeconds(source.lagSeconds)}`,
    ),
  ],
  ...(source.reason ? [["", source.reason]] : []),
  ...source.plugins.map(({ name, state }) => ["", `${name}: ${state}`]),
  ...source.warnings.map((warning) => ["", `warning: ${warning}`]),
];

const archiveRows = ({ archive }: RelayStatus): ReadonlyArray<ReadonlyArray<string>> => {
  if (archive === undefined) return [];
  const summary = listOf(
    archive.state,
    archive.url,
    archive.end && `up to ${formatPosition(archive.end, "")}`,
    `${plural(archive.files, "file")} of ${formatBytes(archive.bytes)} stored in ${formatBytes(archive.storedBytes)}`,
    archive.encrypted && "encrypted",
    archive.behindBytes > 0 && `${formatBytes(archive.behindBytes)} and ${formatSeconds(archive.lagSeconds)} behind`,
  );
  return [["Archive", summary], ...(archive.reason ? [["", archive.reason]] : [])];
};

const taskRows = ({ tasks }: RelayStatus): ReadonlyArray<ReadonlyArray<string>> =>
  tasks
    .filter(({ state, restarts }) => state !== "running" || restarts > 0)
    .map(({ name, state, reason, restarts }) => [
      "Task",
      listOf(`${name} is ${state}`, restarts > 0 && plural(restarts, "restart"), reason),
    ]);

const isHealthy = ({ archive, source, feeds, streams, tasks }: RelayStatus): boolean =>
  source.state === "streaming" &&
  !archive?.reason &&
  [...feeds, ...streams].every(({ halt }) => halt === null) &&
  tasks.every(({ state }) => state === "running");

/** Why a feed has stopped and how to go on; nothing if it has not. */
export const describeHalt = ({ name, state, halt }: FeedStatus): ReadonlyArray<string> => {
  if (!halt) return [];
  const flags = halt.decisions.map((decision) => `--${decision}`).join(" | ");
  return [
    `Feed ${name} is ${state}${halt.transaction ? ` at ${halt.transaction}` : ""}`,
    `  ${halt.plugin ? `${halt.plugin}: ` : ""}${halt.reason}`,
    ...(halt.statement ? [`  ${halt.statement}`] : []),
    ...(state === "halted" ? [`  To go on: binrelay feed resume ${name}${flags && ` [${flags}]`}`] : []),
  ];
};

export const feedTable = (feeds: ReadonlyArray<FeedStatus>): ReadonlyArray<string> => {
  if (feeds.length === 0) return ["No feeds"];
  const rows = feeds.map((feed) => [
    feed.name,
    feed.state === "building" ? `building ${Math.floor(feed.progress * 100)}%` : feed.state,
    feed.plugins.join(","),
    formatPosition(feed.log.end, "empty"),
    stored(feed.log),
    formatBytes(feed.behindBytes),
    formatSeconds(feed.lagSeconds),
  ]);
  return [
    ...columns([["FEED", "STATE", "PLUGINS", "END", "STORED", "BEHIND", "LAG"], ...rows]),
    ...feeds.flatMap(({ name, notes }) => notes.map(({ plugin, text }) => `Feed ${name}: ${plugin}: ${text}`)),
    ...feeds.flatMap((feed) => (feed.halt ? ["", ...describeHalt(feed)] : [])),
  ];
};

const replicaTable = ({ replicas }: RelayStatus): ReadonlyArray<string> => {
  if (replicas.length === 0) return ["No replicas"];
  const rows = replicas.map((replica) => [
    replica.address,
    String(replica.serverId),
    replica.user,
    replica.feed ?? "mirror",
    listOf(replica.mode, replica.semisync && "semi-sync", replica.tls && "TLS"),
    formatPosition(replica.position, "waiting"),
    formatBytes(replica.behindBytes),
    formatSeconds(replica.lagSeconds),
  ]);
  return columns([["REPLICA", "SERVER ID", "USER", "READS", "LINK", "SENT UP TO", "BEHIND", "LAG"], ...rows]);
};

const describe = (status: RelayStatus): ReadonlyArray<string> => {
  const { mirror } = status;
  const uptime = formatSeconds(Math.floor(status.uptimeSeconds));
  return [
    ...columns([
      ["Relay", listOf(...status.listen, `server id ${status.serverId}`, `up ${uptime}`)],
      ...sourceRows(status.source),
      ["Mirror", listOf(formatPosition(mirror.end, "empty"), `timeline ${mirror.timeline}`, stored(mirror))],
      ["GTIDs", mirror.gtids || "none"],
      ...archiveRows(status),
      ["Disk", `${formatBytes(status.diskFreeBytes)} free, durability ${status.durability}`],
      ...taskRows(status),
    ]),
    "",
    ...feedTable(status.feeds),
    "",
    ...(status.streams.length > 0 ? [...streamTable(status.streams), ""] : []),
    ...replicaTable(status),
  ];
};

export const statusCommand = Command.make("status", { ...locationFlags, json }, (flags) =>
  Effect.gen(function* () {
    const status = yield* askStatus(yield* locateDataDir(flags));
    yield* flags.json ? printJson(status) : print(describe(status));
    if (!isHealthy(status)) {
      return yield* new CommandFailure({ message: "", exitCode: EXIT.unhealthy });
    }
  }),
).pipe(
  Command.withShortDescription("Show the source, logs, feeds, streams and replicas of a running relay"),
  Command.withDescription(
    "Show the source, logs, feeds, streams and replicas of a running relay. Exits with 1 if none is running, and with 3 if its source is not streaming, a feed or stream has stopped, its archive is in trouble, or one of its tasks has ended or is stuck.",
  ),
);

/** Streams as `binrelay status` and `binrelay stream` print them. */

import { formatBytes, formatCount, formatPosition, formatSeconds } from "../admin/index.ts";
import type { StreamStatus } from "../status.ts";
import { columns } from "./output.ts";

/** Why a stream has stopped and how to go on; nothing if it has not. */
export const describeStreamHalt = ({ name, state, halt }: StreamStatus): ReadonlyArray<string> => {
  if (!halt) return [];
  const flags = halt.decisions.map((decision) => `--${decision}`).join(" | ");
  return [
    `Stream ${name} is ${state}${halt.transaction ? ` at ${halt.transaction}` : ""}`,
    `  ${halt.reason}`,
    ...(halt.statement ? [`  ${halt.statement}`] : []),
    ...(state === "halted" ? [`  To go on: binrelay stream resume ${name}${flags && ` [${flags}]`}`] : []),
  ];
};

export const streamTable = (streams: ReadonlyArray<StreamStatus>): ReadonlyArray<string> => {
  if (streams.length === 0) return ["No streams"];
  const rows = streams.map((stream) => [
    stream.name,
    stream.state === "snapshot" ? `snapshot, ${formatCount(stream.snapshotRecords)} rows` : stream.state,
    stream.feed ?? "mirror",
    stream.sink,
    formatPosition(stream.position, "unknown"),
    formatCount(stream.records),
    formatBytes(stream.behindBytes),
    formatSeconds(stream.lagSeconds),
  ]);
  return [
    ...columns([["STREAM", "STATE", "READS", "SINK", "SENT UP TO", "RECORDS", "BEHIND", "LAG"], ...rows]),
    ...streams.flatMap((stream) => (stream.halt ? ["", ...describeStreamHalt(stream)] : [])),
  ];
};

/** How each part of a relay is doing, as one of the dashboard's colours. */

import type { ArchiveStatus, FeedStatus, ReplicaStatus, SourceStatus, StreamStatus } from "../../status.ts";
import { type Html, html } from "./html.ts";

export type Tone = "good" | "warn" | "bad" | "idle";

const LAGGING_SECONDS = 5;

export const sourceTone = ({ state }: SourceStatus): Tone =>
  (
    ({
      streaming: "good",
      connecting: "warn",
      stopped: "warn",
      waiting: "bad",
      refused: "bad",
      blocked: "bad",
    }) as const
  )[state];

export const feedTone = ({ state }: FeedStatus): Tone =>
  (({ following: "good", building: "warn", retrying: "warn", halted: "bad" }) as const)[state];

export const streamTone = ({ state }: StreamStatus): Tone =>
  (({ following: "good", starting: "warn", snapshot: "warn", retrying: "warn", halted: "bad" }) as const)[state];

export const archiveTone = ({ state, reason }: ArchiveStatus): Tone => {
  if (reason === null) return state === "starting" ? "idle" : "good";
  return state === "behind" || state === "waiting" ? "warn" : "bad";
};

export const replicaTone = ({ position, lagSeconds }: ReplicaStatus): Tone => {
  if (position === null) return "idle";
  return lagSeconds >= LAGGING_SECONDS ? "warn" : "good";
};

export const badge = (tone: Tone, label: string): Html => html`<span class="badge ${tone}">${label}</span>`;

/** Those that need a look come first. The rest keep their places, so that the list does not jump about. */
export const byConcern = (replicas: ReadonlyArray<ReplicaStatus>): ReadonlyArray<ReplicaStatus> => {
  const concern = (replica: ReplicaStatus): number => (replicaTone(replica) === "good" ? 0 : 1 + replica.lagSeconds);
  return replicas.toSorted((a, b) => concern(b) - concern(a) || a.connectionId - b.connectionId);
};

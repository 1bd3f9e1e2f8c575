/** The picture: source, mirror, feeds, replicas and streams, joined by lines that move while data does. */

import type { FeedStatus, RelayStatus, ReplicaStatus, SourceStatus, StreamStatus } from "../../status.ts";
import { formatBytes, formatCount, formatPosition, formatSeconds, plural } from "../format.ts";
import type { Sample } from "../history.ts";
import { badge, byConcern, feedTone, replicaTone, sourceTone, streamTone, type Tone } from "./health.ts";
import { type Content, type Html, html } from "./html.ts";

const MAX_DOTS = 60;

const card = (kind: string, state: Content, title: string, body: Content): Html =>
  html`<article class="node"><header><span class="kind">${kind}</span>${state}</header><h3 title="${title}">${title}</h3>${body}</article>`;

const facts = (rows: Record<string, string | false | null>): Html =>
  html`<dl>${Object.entries(rows).map(([name, value]) => value && html`<dt>${name}</dt><dd title="${value}">${value}</dd>`)}</dl>`;

const link = (tone: Tone, moving: boolean, label?: Content): Html =>
  html`<div class="link ${tone} ${moving && tone !== "idle" && tone !== "bad" && "moving"}"><span>${label}</span></div>`;

const sourceCard = (source: SourceStatus): Html =>
  card("Source", badge(sourceTone(source), source.state), source.address ?? "Not reached yet", [
    facts({
      Version: source.version?.replace(/(?<=-MariaDB)-.*/, "") ?? null,
      "Server id": source.serverId !== null && String(source.serverId),
      Link:
        source.state === "streaming" && `${source.semisync ? "semi-sync" : "async"}, ${source.tls ? "TLS" : "no TLS"}`,
      Lag: source.lagSeconds !== null && formatSeconds(source.lagSeconds),
    }),
    source.plugins.map(({ name, state }) => html`<p class="note"><span class="chip">${name}</span> ${state}</p>`),
  ]);

const mirrorCard = ({ mirror, durability }: RelayStatus): Html =>
  card(
    "Mirror",
    badge("idle", `timeline ${mirror.timeline}`),
    formatPosition(mirror.end, "Empty"),
    facts({
      GTIDs: mirror.gtids,
      Stored: `${formatBytes(mirror.bytes)} in ${plural(mirror.files, "file")}`,
      Durability: durability,
    }),
  );

const feedCard = (feed: FeedStatus): Html =>
  card("Feed", badge(feedTone(feed), feed.state), feed.name, [
    html`<p class="chain">${feed.plugins.map((name) => html`<span class="chip">${name}</span>`)}</p>`,
    feed.state === "building" && html`<progress value="${feed.progress}" aria-label="Built so far"></progress>`,
    facts({ Behind: `${formatBytes(feed.behindBytes)}, ${formatSeconds(feed.lagSeconds)}` }),
  ]);

const streamCard = (stream: StreamStatus): Html =>
  card("Stream", badge(streamTone(stream), stream.state), stream.name, [
    html`<p class="chain"><span class="chip">${stream.sink}</span></p>`,
    facts({
      Snapshot: stream.state === "snapshot" && `${formatCount(stream.snapshotRecords)} rows so far`,
      Records: formatCount(stream.records),
      Behind: `${formatBytes(stream.behindBytes)}, ${formatSeconds(stream.lagSeconds)}`,
    }),
  ]);

const replicasCard = (replicas: ReadonlyArray<ReplicaStatus>, heldUp: boolean): Html => {
  if (replicas.length === 0) return html`<article class="node vacant">No replicas</article>`;
  const count = (tone: Tone): number => replicas.filter((replica) => replicaTone(replica) === tone).length;
  const state =
    count("warn") > 0
      ? badge("warn", `${count("warn")} lagging`)
      : count("idle") > 0
        ? badge("idle", `${count("idle")} waiting`)
        : badge(heldUp ? "warn" : "good", heldUp ? "held up" : "in step");
  const dots = byConcern(replicas)
    .slice(0, MAX_DOTS)
    .map((replica) => html`<i class="${replicaTone(replica)}" title="${replica.user} at ${replica.address}"></i>`);
  const more = replicas.length > MAX_DOTS && html`<small>+${formatCount(replicas.length - MAX_DOTS)}</small>`;
  return card("Replicas", state, `${formatCount(replicas.length)} connected`, html`<p class="dots">${dots}${more}</p>`);
};

export const flow = (status: RelayStatus, latest: Sample | undefined): Html => {
  const received = latest?.receivedBytesPerSecond ?? 0;
  const branch = (feed: FeedStatus | undefined): Html => {
    const replicas = status.replicas.filter((replica) => replica.feed === (feed?.name ?? null));
    const fed = feed ? feed.state !== "halted" && (received > 0 || feed.behindBytes > 0) : received > 0;
    const heldUp = status.source.state !== "streaming" || Boolean(feed?.halt);
    const sending = fed || replicas.some(({ behindBytes }) => behindBytes > 0);
    const streams = status.streams.filter((stream) => stream.feed === (feed?.name ?? null));
    const readers = [
      (replicas.length > 0 || streams.length === 0) && replicasCard(replicas, heldUp),
      streams.map(streamCard),
    ];
    const isRead = replicas.length > 0 || streams.some(({ halt }) => halt === null);
    return html`<div class="branch ${!feed && "direct"}">
      ${feed && [link(feedTone(feed), fed), feedCard(feed)]}
      ${link(isRead ? "good" : "idle", sending, !feed && "exact copy")}<div class="readers">${readers}</div>
    </div>`;
  };
  return html`<section class="flow" aria-label="Source, mirror, feeds and replicas">
    ${sourceCard(status.source)}${link(sourceTone(status.source), received > 0, `${formatBytes(received)}/s`)}
    ${mirrorCard(status)}<div class="link stem"></div>
    <div class="branches">${[undefined, ...status.feeds].map(branch)}</div>
  </section>`;
};

/** The parts of the dashboard that are mostly words: what needs attention, the replicas and the disk. */

import type { ArchiveStatus, FeedStatus, RelayStatus, ReplicaStatus, StreamStatus, TaskStatus } from "../../status.ts";
import { formatBytes, formatCount, formatPosition, formatSeconds, plural } from "../format.ts";
import { archiveTone, badge, byConcern, feedTone, replicaTone, sourceTone, streamTone } from "./health.ts";
import { type Html, html } from "./html.ts";

const MAX_ROWS = 25;

const feedAlert = (feed: FeedStatus): Html | null =>
  feed.halt &&
  html`<section class="alert ${feedTone(feed)}" role="alert">
    <h2>Feed ${feed.name} is ${feed.state}${feed.halt.transaction && ` at ${feed.halt.transaction}`}</h2>
    <p>${feed.halt.plugin && html`<span class="chip">${feed.halt.plugin}</span> `}${feed.halt.reason}</p>
    ${feed.halt.statement && html`<pre>${feed.halt.statement}</pre>`}
    ${
      feed.state === "halted" &&
      html`<p class="note">To go on, run <code>binrelay feed resume ${feed.name}</code>${feed.halt.decisions.map((decision, index) => html` ${index === 0 ? "with" : "or"} <code>--${decision}</code>`)}.</p>`
    }
  </section>`;

const streamAlert = (stream: StreamStatus): Html | null =>
  stream.halt &&
  html`<section class="alert ${streamTone(stream)}" role="alert">
    <h2>Stream ${stream.name} is ${stream.state}${stream.halt.transaction && ` at ${stream.halt.transaction}`}</h2>
    <p>${stream.halt.reason}</p>
    ${stream.halt.statement && html`<pre>${stream.halt.statement}</pre>`}
    ${
      stream.state === "halted" &&
      html`<p class="note">To go on, run <code>binrelay stream resume ${stream.name}</code>${stream.halt.decisions.map((decision, index) => html` ${index === 0 ? "with" : "or"} <code>--${decision}</code>`)}.</p>`
    }
  </section>`;

const feedNotes = ({ name, notes }: FeedStatus): Html | false =>
  notes.length > 0 &&
  html`<section class="alert warn" role="alert"><h2>Feed ${name} needs a look</h2>${notes.map(
    ({ plugin, text }) => html`<p><span class="chip">${plugin}</span> ${text}</p>`,
  )}</section>`;

const taskAlert = ({ name, state, reason }: TaskStatus): Html | false =>
  state !== "running" &&
  html`<section class="alert bad" role="alert"><h2>Task ${state}: ${name}</h2><p>${reason}</p></section>`;

const sourceWarning = (warning: string): Html =>
  html`<section class="alert warn" role="alert"><h2>The source needs a look</h2><p>${warning}</p></section>`;

const archiveAlert = (archive: ArchiveStatus): Html | false =>
  archive.reason !== null &&
  html`<section class="alert ${archiveTone(archive)}" role="alert"><h2>The archive is ${archive.state}</h2><p>${archive.reason}</p></section>`;

export const alerts = ({ archive, source, feeds, streams, tasks }: RelayStatus): Html =>
  html`<div class="alerts">${
    source.state !== "streaming" &&
    source.reason &&
    html`<section class="alert ${sourceTone(source)}" role="alert"><h2>The source is not streaming</h2><p>${source.reason}</p></section>`
  }${tasks.map(taskAlert)}${archive ? archiveAlert(archive) : null}${feeds.map(feedAlert)}${streams.map(streamAlert)}${feeds.map(feedNotes)}${source.warnings.map(sourceWarning)}</div>`;

const replicaRow = (replica: ReplicaStatus): Html => {
  const traits = [replica.mode === "gtid" ? "GTID" : "position", replica.semisync && "semi-sync", replica.tls && "TLS"];
  return html`<tr>
    <td><i class="${replicaTone(replica)}"></i>${replica.address}</td><td>${replica.serverId}</td>
    <td title="${replica.user}">${replica.user}</td><td>${replica.feed ?? html`<em>mirror</em>`}</td>
    <td>${traits.map((trait) => trait && html`<span class="chip">${trait}</span>`)}</td>
    <td>${formatPosition(replica.position, "waiting for the log")}</td>
    <td class="figure">${formatBytes(replica.behindBytes)}</td><td class="figure">${formatSeconds(replica.lagSeconds)}</td>
  </tr>`;
};

export const replicaTable = ({ replicas, listen }: RelayStatus, showAll: boolean): Html => {
  const shown = byConcern(replicas).slice(0, showAll ? undefined : MAX_ROWS);
  const toggle = showAll
    ? html`<a href="?">Show the first ${MAX_ROWS}</a>`
    : html`${MAX_ROWS} shown, lagging first · <a href="?all">Show all ${formatCount(replicas.length)}</a>`;
  return html`<section class="panel">
    <header><h2>Replicas</h2><small>${replicas.length > MAX_ROWS && toggle}</small></header>
    ${
      replicas.length === 0
        ? html`<p class="nothing">None is connected. Point one at ${listen.join(" or ")}.</p>`
        : html`<div class="scroll"><table>
          <thead><tr><th>Address</th><th>Server id</th><th>User</th><th>Reads</th><th>Link</th><th>Sent up to</th><th class="figure">Behind</th><th class="figure">Lag</th></tr></thead>
          <tbody>${shown.map(replicaRow)}</tbody></table></div>`
    }
  </section>`;
};

const archiveSummary = (archive: ArchiveStatus): Html =>
  html`<header><h2>Archive</h2>${badge(archiveTone(archive), archive.state)}</header>
    <ul><li><span title="${archive.url}">${formatPosition(archive.end, "empty")}</span><small>${plural(archive.files, "file")} · ${formatBytes(archive.behindBytes)} behind</small><b>${formatBytes(archive.storedBytes)}</b></li></ul>`;

export const disk = ({ archive, mirror, feeds, diskFreeBytes }: RelayStatus): Html => {
  const logs = [{ name: html`<em>mirror</em>`, log: mirror }, ...feeds];
  const used = logs.reduce((sum, { log }) => sum + log.bytes, 0);
  const rows = logs.map(
    ({
      name,
      log,
    }) => html`<li><span>${name}</span><small>${plural(log.files, "file")}</small><b>${formatBytes(log.bytes)}</b>
      <progress value="${log.bytes}" max="${Math.max(1, used)}" aria-label="Share of the stored data"></progress></li>`,
  );
  return html`<section class="panel disk">
    <header><h2>Disk</h2><small>${formatBytes(used)} used · ${formatBytes(diskFreeBytes)} free</small></header>
    <ul>${rows}</ul>${archive ? archiveSummary(archive) : null}
  </section>`;
};

/** The dashboard: one page that holds all it needs. */

import { createHash } from "node:crypto";
import type { RelayStatus } from "../../status.ts";
import { formatSeconds, plural } from "../format.ts";
import type { Sample } from "../history.ts";
import { charts } from "./charts.ts";
import { flow } from "./flow.ts";
import { archiveTone, badge, replicaTone, sourceTone, type Tone } from "./health.ts";
import { Html, html } from "./html.ts";
import { alerts, disk, replicaTable } from "./panels.ts";
import { SCRIPT } from "./script.ts";
import { STYLE } from "./style.ts";

const allow = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/** The browser runs this script and this style, and loads nothing from elsewhere. */
export const DASHBOARD_POLICY = [
  "default-src 'none'",
  `script-src ${allow(SCRIPT)}`,
  `style-src ${allow(STYLE)}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
].join("; ");

const LOGO = html`<svg class="logo" xmlns="http://www.w3.org/2000/svg" viewBox="0 0 28 28" aria-hidden="true"><rect width="28" height="28" rx="8" fill="#3d5fe0"/><path d="M6 14h16M10 14c5 0 4-6 9-6h3M10 14c5 0 4 6 9 6h3" fill="none" stroke="#fff" stroke-width="2.2" stroke-linecap="round"/></svg>`;

/** The worst thing that is true. */
const headline = ({ archive, source, feeds, streams, replicas, tasks }: RelayStatus): readonly [Tone, string] => {
  if (source.state !== "streaming") return [sourceTone(source), `Source: ${source.state}`];
  const troubled = tasks.find(({ state }) => state !== "running");
  if (troubled) return ["bad", `Task ${troubled.state}: ${troubled.name}`];
  for (const [state, tone] of Object.entries({ halted: "bad", retrying: "warn", building: "warn" } as const)) {
    const count = feeds.filter((feed) => feed.state === state).length;
    if (count > 0) return [tone, `${plural(count, "feed")} ${state}`];
    const stopped = streams.filter((stream) => stream.state === state).length;
    if (stopped > 0) return [tone, `${plural(stopped, "stream")} ${state}`];
  }
  if (archive?.reason) return [archiveTone(archive), `Archive: ${archive.state}`];
  if (source.warnings.length > 0) return ["warn", `Source: ${plural(source.warnings.length, "warning")}`];
  const lagging = replicas.filter((replica) => replicaTone(replica) === "warn").length;
  return lagging > 0 ? ["warn", `${plural(lagging, "replica")} lagging`] : ["good", "Streaming"];
};

export const renderDashboard = (status: RelayStatus, history: ReadonlyArray<Sample>, allReplicas: boolean): string => {
  const [tone, summary] = headline(status);
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>${summary} · binrelay</title>
  <link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO.markup)}">
  <style>${new Html(STYLE)}</style>
  <script>${new Html(SCRIPT)}</script>
</head>
<body>
  <header>
    ${LOGO}<h1>binrelay</h1>${badge(tone, summary)}
    <small>${status.listen.join(", ")} · server id ${status.serverId} · up ${formatSeconds(Math.floor(status.uptimeSeconds))} · <a href="metrics">metrics</a> · <a href="api/status">JSON</a></small>
  </header>
  <section class="offline alert bad" role="alert"><h2>The relay does not answer</h2><p>This is what it last said. Trying again each second.</p></section>
  <main>
    ${alerts(status)}${flow(status, history.at(-1))}${charts(history)}
    <div class="lower">${replicaTable(status, allReplicas)}${disk(status)}</div>
  </main>
</body>
</html>`.markup;
};

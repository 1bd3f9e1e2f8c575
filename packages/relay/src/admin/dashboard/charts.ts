/** Lag, throughput and ack latency over the last minutes, drawn as SVG. */

import { formatBytes, formatCount, formatSeconds } from "../format.ts";
import { HISTORY_SECONDS, type Sample } from "../history.ts";
import { type Html, html } from "./html.ts";

interface Chart {
  readonly title: string;
  readonly format: (value: number) => string;
  /** The axis reaches at least this, so that noise does not look like a mountain. */
  readonly floor: number;
  readonly lines: ReadonlyArray<readonly [label: string, key: keyof Sample]>;
  readonly empty: string;
  readonly aside?: (latest: Sample) => string;
}

const CHARTS: ReadonlyArray<Chart> = [
  {
    title: "Throughput",
    format: (bytes) => `${formatBytes(bytes)}/s`,
    floor: 1000,
    lines: [
      ["Received", "receivedBytesPerSecond"],
      ["Sent", "sentBytesPerSecond"],
    ],
    empty: "Measuring…",
    aside: (latest) => `${formatCount(latest.transactionsPerSecond)} transactions/s`,
  },
  {
    title: "Lag",
    format: formatSeconds,
    floor: 5,
    lines: [
      ["Mirror", "sourceLag"],
      ["Slowest replica", "replicaLag"],
      ["Slowest feed", "feedLag"],
    ],
    empty: "Nothing is streaming",
  },
  {
    title: "Ack latency",
    format: formatSeconds,
    floor: 0.001,
    lines: [
      ["Mean", "ackMean"],
      ["99% within", "ackP99"],
    ],
    empty: "No semi-sync acknowledgements",
  },
];

const WIDTH = 600;
const HEIGHT = 100;

/** The next of 1, 2, 5, 10 and so on. */
const roundUp = (value: number): number => {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return magnitude * ([1, 2, 5].find((step) => step * magnitude >= value) ?? 10);
};

/** Runs of points. A sample with no value breaks the line. */
const runsOf = (samples: ReadonlyArray<Sample>, key: keyof Sample, span: number, top: number): number[][][] => {
  const end = samples.at(-1)?.at ?? 0;
  const runs: number[][][] = [[]];
  for (const { at, [key]: value } of samples) {
    if (value === null) runs.push([]);
    else runs.at(-1)?.push([WIDTH * (1 - (end - at) / span), HEIGHT * (1 - value / top)].map((n) => +n.toFixed(1)));
  }
  return runs.filter((run) => run.length > 0);
};

const draw = (chart: Chart, samples: ReadonlyArray<Sample>, span: number): Html => {
  const values = chart.lines.flatMap(([, key]) => samples.flatMap((sample) => sample[key] ?? []));
  const top = roundUp(Math.max(chart.floor, ...values));
  const latest = samples.at(-1);
  const lines = chart.lines.map(([, key], index) => {
    const runs = runsOf(samples, key, span, top);
    const area = runs.map((run) => `M${run[0]?.[0]},${HEIGHT}L${run.join(" ")}V${HEIGHT}Z`).join("");
    const line = runs.map((run) => `M${run.join(" ")}h0`).join("");
    return html`<g class="series${index}"><path class="area" d="${area}"/><path class="line" d="${line}"/></g>`;
  });
  const legend = chart.lines.map(([label, key], index) => {
    const value = latest?.[key] ?? null;
    return html`<li class="series${index}"><span>${label}</span><b>${value === null ? "–" : chart.format(value)}</b></li>`;
  });
  const plot = html`<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${chart.title}">
    <path class="grid" d="M0,0H${WIDTH}M0,${HEIGHT / 2}H${WIDTH}M0,${HEIGHT}H${WIDTH}"/>${lines.toReversed()}</svg>`;
  return html`<section class="panel chart">
    <header><h2>${chart.title}</h2><small>${latest && chart.aside?.(latest)}</small></header>
    <ul class="legend">${legend}</ul>
    ${
      values.length === 0
        ? html`<p class="nothing">${chart.empty}</p>`
        : html`<small>${chart.format(top)}</small>${plot}<footer><small>${span / 60} min ago</small><small>now</small></footer>`
    }
  </section>`;
};

export const charts = (history: ReadonlyArray<Sample>): Html => {
  const end = history.at(-1)?.at ?? 0;
  const span = Math.min(HISTORY_SECONDS, 60 * Math.max(1, Math.floor((end - (history[0]?.at ?? 0)) / 60)));
  const samples = history.filter(({ at }) => end - at <= span);
  return html`<div class="charts">${CHARTS.map((chart) => draw(chart, samples, span))}</div>`;
};

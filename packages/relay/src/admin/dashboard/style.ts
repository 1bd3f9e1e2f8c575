/** The dashboard's style sheet. It follows the browser's choice of light or dark. */

export const STYLE = `
:root {
  --page: #f4f6f9; --panel: #fff; --raised: #f1f4f8; --edge: #dfe4ec; --wire: #b9c2d0; --text: #151c28; --soft: #5b6779;
  --good: #0b7d57; --warn: #a35c00; --bad: #c92a3a; --accent: #3d5fe0; --second: #0b95a8; --third: #b245c4;
  --shadow: 0 1px 2px #151c280f, 0 4px 14px #151c280a;
  color-scheme: light dark;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0c1017; --panel: #141a24; --raised: #1d2532; --edge: #273142; --wire: #435068; --text: #e7ecf4; --soft: #93a0b5;
    --good: #3ed59c; --warn: #f3b54a; --bad: #ff7482; --accent: #7d9bff; --second: #3ccfe0; --third: #dd8cf0;
    --shadow: none;
  }
}
* { box-sizing: border-box; margin: 0; padding: 0; min-width: 0; }
body {
  background: var(--page); color: var(--text); max-width: 1440px; margin: auto; padding: 20px 28px 32px;
  font: 14px/1.45 Inter, system-ui, -apple-system, "Segoe UI", sans-serif; font-variant-numeric: tabular-nums;
}
main { display: grid; gap: 16px; }
h1 { font-size: 20px; letter-spacing: -.02em; }
h2 { font-size: 14px; }
h3 { font-size: 16px; margin: 4px 0 6px; }
h3, dd, td, .disk span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
ul { list-style: none; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
small, dt, th, em, .note, .kind { color: var(--soft); font-size: 12px; }
em { font-size: inherit; font-style: normal; }
code, pre { font: 12.5px/1.5 ui-monospace, Menlo, Consolas, monospace; color: var(--text); }
code { white-space: nowrap; }
header, footer { display: flex; align-items: center; justify-content: space-between; gap: 4px 12px; }
body > header { justify-content: start; flex-wrap: wrap; margin-bottom: 18px; }
body > header small { margin-left: auto; }
.logo { width: 28px; height: 28px; }

.good { --tone: var(--good); } .warn { --tone: var(--warn); } .bad { --tone: var(--bad); } .idle { --tone: var(--soft); }
.badge {
  color: var(--tone); background: color-mix(in srgb, var(--tone) 12%, transparent);
  border-radius: 99px; padding: 2px 9px; font-size: 12px; font-weight: 600; white-space: nowrap;
}
.chip { background: var(--raised); border: 1px solid var(--edge); color: var(--text); border-radius: 5px; padding: 0 6px; font-size: 12px; }
i { display: inline-block; width: 9px; height: 9px; border-radius: 3px; background: var(--tone); }
progress { appearance: none; display: block; width: 100%; height: 6px; border: 0; border-radius: 3px; overflow: hidden; background: var(--raised); }
progress::-webkit-progress-bar { background: var(--raised); }
progress::-webkit-progress-value { background: var(--accent); }
progress::-moz-progress-bar { background: var(--accent); }

.panel, .node, .alert { background: var(--panel); border: 1px solid var(--edge); border-radius: 12px; padding: 14px 16px; box-shadow: var(--shadow); }
.nothing { color: var(--soft); display: grid; place-items: center; min-height: 96px; }
.alerts { display: grid; gap: 10px; }
.alerts:empty, .offline { display: none; }
.alert { border-color: color-mix(in srgb, var(--tone) 45%, var(--edge)); background: color-mix(in srgb, var(--tone) 6%, var(--panel)); overflow-wrap: anywhere; }
.alert h2 { color: var(--tone); }
.alert > * + * { margin-top: 6px; }
.alert pre { background: var(--panel); border: 1px solid var(--edge); border-radius: 8px; padding: 8px 10px; white-space: pre-wrap; max-height: 9em; overflow: auto; }
.stale .offline { display: block; margin-bottom: 16px; }
.stale main { opacity: .45; filter: grayscale(1); }
.stale > header .badge { display: none; }
.stale .link::before { animation: none; }

.flow {
  display: grid; grid-template-columns: 5fr 96px 5fr 24px 11fr; align-items: center; padding: 14px 20px;
  border: 1px solid var(--edge); border-radius: 14px; background: radial-gradient(var(--edge) 1px, transparent 1px) 0 0 / 18px 18px;
}
.node { padding: 11px 14px; }
.node.vacant { color: var(--soft); border: 1px dashed var(--wire); background: var(--page); box-shadow: none; text-align: center; }
.kind { text-transform: uppercase; letter-spacing: .07em; font-size: 11px; font-weight: 600; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 2px 12px; align-items: baseline; }
dd { text-align: right; font-size: 13px; }
.node .note { margin-top: 8px; overflow-wrap: anywhere; }
.node progress { margin: 8px 0 6px; }
.chain, .dots { display: flex; flex-wrap: wrap; gap: 4px; align-items: center; margin-bottom: 4px; }
.dots small { line-height: 9px; }
.branch { display: grid; grid-template-columns: 32px 1fr 40px 1fr; align-items: center; padding: 6px 0; position: relative; }
.readers { display: grid; gap: 8px; min-width: 0; }
.branch::before { content: ""; position: absolute; inset: 0 auto 0 0; border-left: 2px solid var(--wire); }
.branch:first-child::before { top: 50%; }
.branch:last-child::before { bottom: 50%; }
.direct .link { grid-column: span 3; }
.link { position: relative; height: 2px; color: var(--tone); }
.link.idle, .link.stem { color: var(--wire); }
.link::before { content: ""; position: absolute; inset: 0; background: currentColor; }
.link.moving::before, .link.bad::before { background: linear-gradient(90deg, currentColor 60%, transparent 0) 0 0 / 12px 2px; }
.link.moving::before { animation: move .6s linear infinite; }
.link:not(.stem)::after { content: ""; position: absolute; right: 0; top: -4px; border: 5px solid transparent; border-left: 8px solid; border-right: 0; }
.link span { position: absolute; inset: auto 0 6px; text-align: center; color: var(--soft); font-size: 12px; white-space: nowrap; }
@keyframes move { to { background-position: 12px 0; } }
@media (prefers-reduced-motion: reduce) { .link.moving::before { animation: none; } }

.charts { display: grid; grid-template-columns: repeat(3, 1fr); gap: 16px; }
.series0 { --series: var(--accent); } .series1 { --series: var(--second); } .series2 { --series: var(--third); }
.legend { display: flex; flex-wrap: wrap; gap: 4px 20px; margin: 8px 0; }
.legend span { color: var(--soft); font-size: 12px; }
.legend span::before { content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 6px; border-radius: 50%; background: var(--series); }
.legend b { display: block; font-size: 18px; font-weight: 600; }
.chart svg { display: block; width: 100%; height: 96px; margin-bottom: 4px; overflow: visible; }
.chart path { vector-effect: non-scaling-stroke; }
.grid { stroke: var(--edge); }
.line { fill: none; stroke: var(--series); stroke-width: 1.75; stroke-linejoin: round; stroke-linecap: round; }
.area { fill: var(--series); opacity: .1; }

.lower { display: grid; grid-template-columns: 1fr 300px; gap: 16px; align-items: start; }
.scroll { overflow-x: auto; margin-top: 6px; }
table { width: 100%; border-collapse: collapse; font-size: 13px; }
th { text-align: left; font-weight: 500; white-space: nowrap; }
th, td { padding: 6px 14px 6px 0; }
td { border-top: 1px solid var(--edge); max-width: 260px; }
td i { margin-right: 8px; }
td .chip { margin-right: 4px; }
.figure { text-align: right; padding: 6px 0 6px 14px; }
.disk li { display: grid; grid-template-columns: 1fr auto auto; gap: 4px 10px; align-items: baseline; margin-top: 10px; font-size: 13px; }
.disk progress { grid-column: 1 / -1; }

@media (max-width: 1040px) {
  body { padding: 14px; }
  .flow, .charts, .lower { grid-template-columns: 1fr; }
  .flow { padding: 12px; }
  .flow > .link { width: 24px; margin: 11px 0 11px 5px; rotate: 90deg; }
  .flow > .link span { display: none; }
  .branches { margin-left: 16px; }
  .branch { grid-template-columns: 16px 1fr 16px 1fr; }
  .branch:first-child::before { top: 0; }
}
@media (max-width: 560px) {
  .branch { grid-template-columns: 16px 1fr; row-gap: 6px; }
  .direct .link { grid-column: auto; }
  .branch .link span { display: none; }
  .branch .node + .link { visibility: hidden; }
}
`;

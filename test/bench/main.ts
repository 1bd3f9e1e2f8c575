/**
 * `npm run bench -- [--quick] [NAME...]`: prints the table of docs/performance.md, or the named parts of it. `--quick`
 * takes a third of the turns. It needs Linux, and the machine to itself.
 */

import { cpus, totalmem } from "node:os";
import { makeAuthority } from "../access/certificates.ts";
import { SEMISYNC_PRIMARY } from "../replication/support.ts";
import { archive } from "./archive.ts";
import { compressedFeed, feedAcks, feedMemory, hugeRow } from "./feeds.ts";
import { forward } from "./forward.ts";
import { ingest } from "./ingest.ts";
import { liveReaders } from "./live-readers.ts";
import { seed } from "./seed.ts";
import { ackLatency, semisync } from "./semisync.ts";
import { catchUp, manyReaders } from "./serving.ts";
import { growth, hugeTransaction } from "./size.ts";
import { makeBacklog, scoped, TABLE_HEAD } from "./stage.ts";
import { startUp } from "./start-up.ts";
import { streams } from "./streams.ts";

/** These share one primary with a backlog, which each is given. */
const onBacklog = {
  "catch-up": catchUp,
  "many-readers": manyReaders,
  ingest,
  archive,
  "ack-latency": ackLatency,
  "feed-acks": feedAcks,
};
const onTheirOwn = {
  semisync,
  "live-readers": liveReaders,
  forward,
  growth,
  "start-up": startUp,
  "huge-row": hugeRow,
  "feed-memory": feedMemory,
  compressed: compressedFeed,
  seed,
  "huge-transaction": hugeTransaction,
  streams,
};
const groups = { readers: ["catch-up", "many-readers", "live-readers"] };

const known = Object.keys({ ...onBacklog, ...onTheirOwn });
const named = process.argv.slice(2).filter((word) => word !== "--quick");
const asked = named.length > 0 ? named.flatMap((name) => groups[name] ?? name) : known;
if (asked.some((name) => !known.includes(name))) {
  console.error(`Choose among: ${[...known, ...Object.keys(groups)].join(", ")}`);
  process.exit(2);
}
const chosen = (benchmarks) =>
  Object.keys(benchmarks).flatMap((name) => (asked.includes(name) ? [timed(name, benchmarks[name])] : []));

/** A part that fails is reported, and the others still run. */
function timed(name: string, benchmark) {
  return async (backlog?) => {
    const started = performance.now();
    await benchmark(backlog).catch((error) => {
      console.error(`${name} failed:`, error);
      process.exitCode = 1;
    });
    console.error(`${name} took ${Math.round((performance.now() - started) / 1000)} s`);
  };
}

console.log(`${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
console.log(`Medians, with the lowest and highest in brackets.\n\n${TABLE_HEAD}`);

if (chosen(onBacklog).length > 0) {
  await scoped(async () => {
    const { cert, key } = await (await makeAuthority("bench")).issue("primary", "IP:127.0.0.1");
    const tls = [`--ssl-cert=${cert}`, `--ssl-key=${key}`];
    const backlog = await makeBacklog([...tls, ...SEMISYNC_PRIMARY, "--rpl-semi-sync-master-enabled=0"]);
    for (const benchmark of chosen(onBacklog)) await scoped(() => benchmark(backlog));
  });
}
for (const benchmark of chosen(onTheirOwn)) await scoped(benchmark);
process.exit();

/** Seeding a filtered, renamed replica, against a dump that is piped into the same server. */

import { BINRELAY, mustRun, start, startRelay, startServer } from "../harness/index.ts";
import { mariadb } from "../harness/software/index.ts";
import { asRoot, configWith, empty } from "../seed/support.ts";
import { inTurn, KIND, peakMegabytes, QUICK, report, SERVER } from "./stage.ts";

const ROWS = QUICK ? 500_000 : 5_000_000;
const TABLES = ["orders", "items"];

const PLAIN = [
  { filter: { include: ["shop"], exclude: ["shop.cards"] } },
  { rewrite: { databases: { shop: "shop_copy" } } },
];
const columns = TABLES.map((table) => ({ table: `shop.${table}`, column: "email", with: "hash" }));
const MASKED = [PLAIN[0], { mask: { key: "a key for the benchmark alone", columns } }, PLAIN[1]];

export async function seed(): Promise<void> {
  const [source, target] = [
    await startServer(KIND, [...SERVER, "--binlog-row-metadata=FULL"]),
    await startServer(KIND, SERVER),
  ];
  await source.sql("SET sql_log_bin = 0; CREATE DATABASE shop; USE shop; CREATE TABLE cards (id INT)");
  for (const table of TABLES) {
    await source.sql(`CREATE TABLE ${table} (id INT PRIMARY KEY, amount DECIMAL(10,2), made DATETIME, email VARCHAR(80), note VARCHAR(60));
      INSERT INTO ${table} SELECT seq, seq / 100, '2026-01-01' + INTERVAL seq SECOND, CONCAT('user', seq, '@example.com'), MD5(seq) FROM seq_1_to_${ROWS / TABLES.length}`);
  }
  await source.sql("SET sql_log_bin = 1; INSERT INTO cards VALUES (1)");

  const timed = (load) => async () => {
    await empty(target);
    const started = performance.now();
    await load();
    const seconds = (performance.now() - started) / 1000;
    const counts = await Promise.all(TABLES.map((table) => target.value(`SELECT COUNT(*) FROM shop_copy.${table}`)));
    if (counts.some((count) => count !== ROWS / TABLES.length)) throw new Error(`The replica has ${counts} rows`);
    return seconds;
  };

  const { client } = await mariadb[KIND]();
  const line = (program, { port }) => [...client(program), "-h127.0.0.1", `-P${port}`, "-uroot"].join(" ");
  const dump = async () => {
    await target.sql("CREATE DATABASE shop_copy");
    const into = `${line("mariadb", target)} --init-command='SET sql_log_bin = 0' shop_copy`;
    await mustRun([
      "bash",
      "-o",
      "pipefail",
      "-c",
      `${line("mariadb-dump", source)} --single-transaction shop ${TABLES.join(" ")} | ${into}`,
    ]);
  };

  const peaks: number[] = [];
  const through = async (plugins) => {
    const relay = await startRelay({ source, config: configWith(...plugins) });
    return async () => {
      const flags = ["--config", relay.configFile, "--user", "copy", "--from", asRoot(source), "--to", asRoot(target)];
      const child = start([...BINRELAY, "seed", ...flags]);
      let peak = 0;
      const sampling = setInterval(() => {
        if (child.running()) peak = peakMegabytes(child.pid) || peak;
      }, 100);
      const { code, output } = await child.exited.finally(() => clearInterval(sampling));
      if (code !== 0) throw new Error(output);
      peaks.push(peak);
    };
  };

  const [piped, plain, masked] = await inTurn([dump, await through(PLAIN), await through(MASKED)].map(timed));
  const rows = ROWS.toLocaleString("en-US");
  report(`Seeding ${rows} rows, filtered and renamed, s`, plain, piped, { atMost: 1 });
  report("... and masked", masked, piped);
  report("Peak memory of `seed`, MB", peaks, undefined, { atMost: 300 });
}

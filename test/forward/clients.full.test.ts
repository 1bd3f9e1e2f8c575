import { createRequire } from "node:module";
import VlaskyZongJi from "@vlasky/zongji";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { describeEach, eventually, HOST, isMariadb, mustRun, REPL, runClient, testWhere } from "../harness/index.ts";
import { canal, dbdMariadb, jdbc, powersyncZongji, pythonReader } from "./software.ts";
import { CDC, DBA, READER, startForwarding, startSource } from "./support.ts";

// The first run fetches and builds them.
beforeAll(() => Promise.all([canal(), dbdMariadb(), jdbc(), powersyncZongji(), pythonReader()]), 900_000);

describeEach(["mariadb-10.11", "mysql-8"], "a client with the relay's address alone", (kind) => {
  let source;
  let relay;
  let from;

  /** Runs a client through the relay and directly, and expects the same of both. Gives that. */
  async function compared(use, [there, here] = [READER, CDC]) {
    const direct = await use(source, there);
    expect(await use(relay, here)).toEqual(direct);
    return direct;
  }

  beforeAll(async () => {
    // Rows then lack their columns' names, so each reader must ask for the table's definition.
    // Two dumps can be compared only if InnoDB does not rewrite its statistics tables between them.
    source = await startSource(kind, ["--binlog-row-metadata=MINIMAL", "--innodb-stats-auto-recalc=0"]);
    from = await source.position();
    await source.sql(`INSERT INTO shop.orders VALUES (4, 'thé'); UPDATE shop.orders SET note = 'two' WHERE id = 2;
      DELETE FROM shop.orders WHERE id = 3`);
    relay = await startForwarding(source);
  });

  test("python-mysql-replication", async () => {
    const { command, env } = await pythonReader();
    const output = await compared(({ port }, { user, password }) =>
      mustRun([...command, `${port}`, user, password, from.file, `${from.offset}`], { env }),
    );
    expect(output).toMatch(/'note': 'thé'.*\nUpdateRowsEvent.*\nDeleteRowsEvent/);
  });

  test("go-mysql's canal", async () => {
    const program = await canal();
    const lines = await compared(async ({ port }, { user, password }) => {
      const output = await mustRun([
        program,
        `${port}`,
        user,
        password,
        source.flavour,
        from.file,
        `${from.offset}`,
        "3",
      ]);
      return output.match(/^change .*/gm);
    });
    expect(lines).toHaveLength(3);
    expect(lines[0]).toMatch(/insert orders .*note.*thé/);
  });

  test.each(["@vlasky/zongji", "@powersync/mysql-zongji"])("%s", async (name) => {
    const fork =
      name === "@vlasky/zongji" ? VlaskyZongJi : createRequire(import.meta.url)(await powersyncZongji()).ZongJi;
    const rows = await compared(async ({ port }, login) => {
      const zongji = new fork({ host: HOST, port, ...login });
      const seen: unknown[] = [];
      onTestFinished(() => zongji.stop());
      zongji.on("binlog", (event) => seen.push(...(event.rows ?? []))).on("error", (error) => seen.push(error));
      const includeEvents = ["tablemap", "writerows", "updaterows", "deleterows"];
      zongji.start({ serverId: name.length, filename: from.file, position: from.offset, includeEvents });
      await eventually(() => expect(seen).toHaveLength(3), 10_000);
      return seen;
    });
    expect(rows[0]).toEqual({ id: 4, note: "thé" });
  });

  test("the JDBC drivers, preparing in the driver and on the server", async () => {
    const command = await jdbc();
    const drivers = [
      ["mysql", "useSSL=false&allowPublicKeyRetrieval=true&useCompression=true"],
      ["mysql", "useServerPrepStmts=true&useCursorFetch=true&useLocalTransactionState=true"],
      ["mariadb", "allowPublicKeyRetrieval=true"],
      ["mariadb", "allowPublicKeyRetrieval=true&useServerPrepStmts=true&useCompression=true"],
    ].filter(([driver]) => driver === "mariadb" || !isMariadb(kind));
    const output = await compared(
      ({ port }, { user, password }) =>
        mustRun([
          ...command,
          ...drivers.map(
            ([driver, options]) => `jdbc:${driver}://${HOST}:${port}/shop?user=${user}&password=${password}&${options}`,
          ),
        ]),
      [DBA, DBA],
    );
    expect(output.match(/104,it's \\ 104, 2,two,4,thé, .* true$/gm), output).toHaveLength(drivers.length);
  });

  test("DBD::MariaDB, also on an account that does not forward", async () => {
    const { command, env } = await dbdMariadb();
    const ask =
      (query, ...ways) =>
      ({ port }, { user, password }) =>
        mustRun([...command, `${port}`, user, password, query, ...ways], { env });
    expect(await compared(ask("SELECT * FROM shop.orders", "0", "1"))).toContain("4,thé");
    expect(await compared(ask("SELECT @@character_set_server", "0"), [REPL, REPL])).toContain("utf8mb4");
  });

  testWhere(isMariadb(kind))("mariadb-dump under a global read lock", async () => {
    const args = ["--all-databases", "--master-data", "--lock-all-tables", "--skip-dump-date"];
    const { code, stdout } = await compared(
      (to, login) => runClient("mariadb-dump", args, { to, ...login }),
      [DBA, DBA],
    );
    expect(code).toBe(0);
    expect(stdout).toContain(`MASTER_LOG_POS=${(await source.position()).offset}`);
  });
});

/** `mask` beside the real pt-online-schema-change and pt-table-checksum. */

import { expect, test } from "vitest";
import { available, describeEach, FLAVOURS, runPercona } from "../harness/index.ts";
import { startMaskedFeed } from "./masked-feed.ts";
import { runWorkload } from "./workload.ts";

const withTools = test.skipIf(!available("percona-toolkit"));

describeEach(FLAVOURS, "mask and Percona's tools", (kind) => {
  withTools("a column stays masked through schema changes, and its checksums stay out", async () => {
    const columns = [{ table: "shop.customers", column: 2, with: "hash", charset: "utf8mb4" }] as const;
    const feed = await startMaskedFeed(kind, { logsNames: false, options: { columns } });
    const { primary } = feed;
    await primary.sql(`CREATE DATABASE shop; USE shop; CREATE TABLE open (id INT PRIMARY KEY); INSERT INTO open VALUES (1);
      CREATE TABLE customers (id INT PRIMARY KEY, email VARCHAR(99)); INSERT INTO customers VALUES (1, 'secret-1')`);
    for (const flags of [
      ["--alter=ADD town VARCHAR(99) AFTER id, MODIFY email VARCHAR(200)"],
      ["--alter=ADD zip VARCHAR(99) FIRST", "--new-table-name=anything"],
    ]) {
      const changed = await runPercona(
        "pt-online-schema-change",
        primary,
        [...flags, "--execute"],
        "D=shop,t=customers",
      );
      expect(changed.code, changed.output).toBe(0);
      await primary.sql("UPDATE customers SET email = CONCAT(email, 'x')");
      await feed.expectApplied();
      await feed.expectMasked("shop.customers");
    }

    const flags = ["--databases=shop", "--replicate=shop.sums", "--no-check-binlog-format"];
    expect((await runPercona("pt-table-checksum", primary, flags)).output).toContain("shop.customers");
    await feed.expectApplied();
    expect(await feed.replica.sql("SELECT tbl FROM shop.sums")).toEqual([{ tbl: "open" }]);
  });

  withTools("a random workload leaves no marker in the feed, and the replica applies all of it", () =>
    runWorkload(kind, { extraSteps: 15, withPercona: true }),
  );
});

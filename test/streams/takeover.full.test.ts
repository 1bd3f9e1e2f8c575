/** Two relays with one folder, of which the one that starts last is behind. */

import { expect, test } from "vitest";
import { describeEach, eventually, startProxy, startRelay, startServer, tempDir } from "../harness/index.ts";
import { CREATE_BANK, delivered, eventsIn, FULL, resume, stopped, streamOf, toFiles } from "./support.ts";

describeEach(["mariadb-10.11"], "a relay that lacks the position in a stream's files", (kind) => {
  test("takes the stream once it has caught up, from where the other has got to by then", async () => {
    const source = await startServer(kind, FULL);
    const add = () => source.sql("INSERT INTO bank.ledger (note) VALUES ('x')");
    await source.sql(CREATE_BANK);
    await add();
    const folder = tempDir();
    const config = { streams: { s: { to: toFiles(folder) } } };
    const link = await startProxy(source);
    const behind = await startRelay({ source: link });
    await behind.caughtUp(source);
    link.pointAt(undefined);
    link.cut();
    await add();
    const ahead = await startRelay({ source, config });
    await delivered(ahead, source);
    await behind.restart({ config });
    await eventually(async () => expect((await streamOf(behind)).halt.reason).toContain("waits for its position"));

    await add();
    await stopped(ahead);
    await resume(ahead);
    await delivered(ahead, source);
    await ahead.stop();
    await add();
    link.pointAt(source);
    await delivered(behind, source);
    expect(eventsIn(folder).map(({ value }) => value.after.id)).toEqual([1, 2, 3, 4]);
  });
});

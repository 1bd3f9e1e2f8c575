/** Data directories that earlier releases wrote, opened by this one. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectVerified } from "../durability/support.ts";
import { login } from "../feeds/support.ts";
import {
  caughtUp,
  describeEach,
  eventually,
  freePort,
  mustRun,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { fingerprints } from "../replication/support.ts";
import { CONFIG, KINDS_STORED, OPEN_XA, rowsOf, STORED } from "./releases.ts";

describeEach(KINDS_STORED, "a stored data directory", (kind) => {
  test.for(readdirSync(STORED))("of %s serves all that it held, and carries on from a new source", async (name) => {
    const stored = JSON.parse(readFileSync(join(STORED, name, `${kind}.json`), "utf8"));
    const dataDir = tempDir();
    await mustRun(["tar", "-xzf", join(STORED, name, `${kind}.tar.gz`), "-C", dataDir]);
    const mirrored = () => ["0001", "0002"].flatMap((timeline) => fingerprints(join(dataDir, "mirror", timeline)));
    const before = mirrored();

    // Their ids lie outside the range of those in the stored files.
    const [replica, ofFeed, relay] = await Promise.all([
      startServer(kind, ["--server-id=1"]),
      startServer(kind, ["--server-id=2"]),
      startRelay({ source: { port: await freePort() }, config: CONFIG, dataDir }),
    ]);
    const { serverId, serverUuid, gtids } = stored;
    expect(await relay.status()).toMatchObject({ serverId, serverUuid, mirror: { gtids, timeline: 2 } });
    await replicateFrom(replica, relay);
    await replicateFrom(ofFeed, relay, login("part"));
    await eventually(async () => expect(await rowsOf(replica, "shop")).toEqual(stored.rows));
    await eventually(async () => expect(await rowsOf(ofFeed, "copy")).toEqual(stored.feedRows));
    await eventually(async () => expect(await replica.gtids()).toBe(gtids));

    await replica.sql("STOP SLAVE; RESET SLAVE ALL");
    await relay.restart({ source: replica });
    await replica.sql(`XA COMMIT ${OPEN_XA}; INSERT INTO shop.people VALUES (8, 'person 0', 'new')`);
    await relay.caughtUp(replica);
    await caughtUp(ofFeed, replica);
    const rows = await rowsOf(ofFeed, "copy");
    expect(rows.at(-1)).toMatchObject({ id: 8, name: stored.feedRows[0].name });
    expect(mirrored()).toEqual(before);
    await expectVerified(relay);
  });
});

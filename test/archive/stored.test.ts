/** An archive that an earlier release wrote must stay readable. To store another: run record.ts. */

import { readdirSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { binrelay, startRelay } from "../harness/index.ts";
import { STORED, unpack } from "./stored.ts";
import { USERS } from "./support.ts";

test.each(readdirSync(STORED))("the stored archive of %s is verified and served", async (format) => {
  const { folder, identityFile, expected } = await unpack(format);
  const archive = { url: pathToFileURL(folder).href, encrypt: { identityFile } };
  const relay = await startRelay({ config: { archive, users: USERS } });
  const { code, stdout } = await binrelay(["verify", "--config", relay.configFile, "--json"]);
  expect([code, JSON.parse(stdout).logs.at(-1)]).toMatchObject([
    0,
    { files: Object.keys(expected.files).length, gtids: expected.gtids },
  ]);
  expect((await relay.status()).mirror).toMatchObject({ timeline: 2, gtids: expected.gtids });
  expect(await relay.value("SELECT VERSION()")).toContain("MariaDB");
});

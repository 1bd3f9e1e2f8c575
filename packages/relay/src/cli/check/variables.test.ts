import { Effect } from "effect";
import { expect, test } from "vitest";
import { settingsFrom } from "../../config/index.ts";
import { judgeVariables } from "./variables.ts";

const judge = async (topic, variables, urls = ["mysql://a@b"]) => {
  const settings = await Effect.runPromise(settingsFrom({ source: { urls, plugins: ["semisync"] } }));
  return judgeVariables({ settings, variables, isMariadb: false }).find((finding) => finding.topic === topic);
};

test("a fix uses the name that the source has for its semi-sync variables", async () => {
  const { fix } = await judge("semi-sync", { rpl_semi_sync_source_enabled: "OFF" });
  expect(fix).toBe("SET GLOBAL rpl_semi_sync_source_enabled = ON");
});

test("semi-sync may be off on a standby, and not on the primary", async () => {
  const level = async (read_only) =>
    (await judge("semi-sync", { rpl_semi_sync_master_enabled: "OFF", read_only }, ["mysql://a@b", "mysql://a@c"]))
      .level;
  expect([await level("ON"), await level("OFF")]).toEqual(["ok", "error"]);
});

test.each(["encrypt_binlog", "binlog_encryption"])(
  "%s brings a warning that events are stored decrypted",
  async (name) => {
    expect((await judge("encryption", { [name]: "ON" })).message).toContain("stored decrypted");
    expect(await judge("encryption", { [name]: "OFF" })).toBeUndefined();
  },
);

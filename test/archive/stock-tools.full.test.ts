/** The manual's way of getting binlog files back without binrelay, on Debian's `age` and `zstd`. */

import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT, debianPackages, mustRun, withLibrariesOf } from "../harness/index.ts";
import { digestOf, STORED, unpack } from "./stored.ts";

test.each(readdirSync(STORED))(
  "age and zstd give back the servers' own files from an archive of %s",
  async (format) => {
    const root = await debianPackages("bookworm", ["age", "zstd"]);
    const tools = ["age", "zstd"].map((name) => {
      const words = withLibrariesOf(root, join(root, "usr/bin", name)).map((word) => `'${word}'`);
      return `${name}() { ${words.join(" ")} "$@"; }`;
    });
    const manual = readFileSync(join(CHECKOUT, "docs/archive.md"), "utf8");
    const [script] = /^for segment in [\s\S]*?> bin\.000042$/m.exec(manual);

    const { folder, identityFile, expected } = await unpack(format);
    copyFileSync(identityFile, join(folder, "archive.key"));
    const found = {};
    for (const file of Object.keys(expected.files)) {
      await mustRun(["sh", "-ec", [...tools, script.replace("0001/bin.000042", file)].join("\n")], { cwd: folder });
      found[file] = digestOf(readFileSync(join(folder, "bin.000042")));
    }
    expect(found).toEqual(expected.files);
  },
  300_000,
);

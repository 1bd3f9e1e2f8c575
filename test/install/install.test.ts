/** The package as users get it: installed into a project outside the checkout, from a tarball or a git URL. */

import { cpSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import {
  CHECKOUT,
  cached,
  caughtUp,
  checksums,
  describeEach,
  mustRun,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";

const INSTALL_TIMEOUT_MS = 600_000;

const npm = (cwd, ...args) => mustRun(["npm", ...args, "--prefer-offline", "--no-audit", "--no-fund"], { cwd });

/** A repository of the checkout's files as they are now, committed or not. Building there leaves dist/ alone. */
async function snapshot() {
  const repository = tempDir();
  const listed = await mustRun(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: CHECKOUT,
  });
  for (const file of listed.split("\0")) {
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(repository, file));
  }
  const git = (...args) =>
    mustRun(["git", "-c", "user.name=test", "-c", "user.email=test@localhost", ...args], { cwd: repository });
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--message", "Snapshot");
  return repository;
}

async function tarball() {
  const repository = await snapshot();
  await npm(repository, "ci", "--ignore-scripts");
  await npm(repository, "pack");
  return join(
    repository,
    readdirSync(repository).find((name) => name.endsWith(".tgz")),
  );
}

async function gitUrl() {
  return `git+${pathToFileURL(await snapshot())}`;
}

/** The npm package `node` installs this one, from a script that npm may decline to run. */
async function node24() {
  const name = `node-${process.platform === "darwin" && process.arch === "arm64" ? "bin-" : ""}${process.platform}-${process.arch}`;
  const folder = await cached("node-24", async (draft) => {
    writeFileSync(join(draft, "package.json"), "{}");
    await npm(draft, "install", `${name}@24`);
  });
  return join(folder, "node_modules", name, "bin", "node");
}

describeEach(["mariadb-10.11"], "binrelay, installed", (kind) => {
  let primary;

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(`CREATE DATABASE shop; CREATE TABLE shop.orders (id INT); CREATE TABLE shop.cards (id INT);
      INSERT INTO shop.orders VALUES (1), (2); INSERT INTO shop.cards VALUES (3)`);
  });

  // npm installs the build tools and builds twice for a git URL, which is too slow for CI.
  describe.each([process.env.BINRELAY_SOAK ? ["a git URL", gitUrl] : ["a tarball", tarball]])(
    "from %s",
    (_, locate) => {
      let project;

      const bin = () => join(project, "node_modules/.bin/binrelay");

      async function expectRelayWithPlugin(command) {
        const config = {
          feeds: { shop: { plugins: [{ [join(project, "skip-table.js")]: { table: "cards" } }] } },
          users: [{ name: REPL.user, password: REPL.password, feed: "shop" }],
        };
        const [relay, replica] = await Promise.all([
          startRelay({ source: primary, config, command, cwd: project }),
          startServer(kind),
        ]);
        await replicateFrom(replica, relay);
        await caughtUp(replica, primary);
        expect(await checksums(replica)).toEqual({ ...(await checksums(primary)), "shop.cards": "0" });
        expect((await relay.stop()).code).toBe(0);
      }

      beforeAll(async () => {
        project = tempDir();
        cpSync(new URL("project", import.meta.url), project, { recursive: true });
        writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module", private: true }));
        await npm(project, "install", await locate(), "@types/node@20");
      }, INSTALL_TIMEOUT_MS);

      test("holds the build and no source or tests", () => {
        const shipped = readdirSync(join(project, "node_modules/binrelay"));
        expect(shipped).toEqual(expect.arrayContaining(["LICENSE", "dist", "deploy"]));
        expect(shipped.filter((name) => ["src", "packages", "test"].includes(name))).toEqual([]);
      });

      test("type-checks a user's plugin and program, and rejects their mistakes", async () => {
        const tsc = join(CHECKOUT, "node_modules/.bin/tsc");
        const options = ["--strict", "--module", "nodenext", "--types", "node", "--skipLibCheck"];
        expect(await mustRun([tsc, ...options, "skip-table.ts", "embed.ts", "mistakes.ts"], { cwd: project })).toBe("");
      });

      test("relays between real servers through that plugin", () => expectRelayWithPlugin([bin()]));

      test("runs as a Layer in that program, which then ends by itself", async () => {
        const gtids = await primary.gtids();
        const output = await mustRun([process.execPath, "embed.js", primary.url, tempDir(), gtids], { cwd: project });
        expect(output).toContain(`mirrored ${gtids}`);
      });

      if (locate === tarball) {
        test("relays on Node 24", { timeout: INSTALL_TIMEOUT_MS }, async () => {
          const node = await node24();
          expect(await mustRun([node, "--version"])).toMatch(/^v24\./);
          await expectRelayWithPlugin([node, bin()]);
        });
      }
    },
  );
});

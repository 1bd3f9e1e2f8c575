/** Unpacks Debian packages into the cache, without root and without touching the machine's own apt state. */

import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Command, mustRun, which } from "../process.ts";
import { cached } from "./cache.ts";

export type Release = "bookworm" | "trixie";

/** Release by release, what the tests need. Their dependencies come too, down to the C library. */
const PACKAGES: Record<Release, string[]> = {
  bookworm: ["mariadb-server", "mariadb-client", "sysbench", "libaio1", "libatomic1", "libnuma1"],
  trixie: ["mariadb-server", "mariadb-client"],
};

const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

const [TRIPLET, LOADER] =
  process.arch === "arm64"
    ? ["aarch64-linux-gnu", "ld-linux-aarch64.so.1"]
    : ["x86_64-linux-gnu", "ld-linux-x86-64.so.2"];

/** The Debian archive that this machine already uses. */
async function findMirror(): Promise<string> {
  if (process.env.BINRELAY_DEBIAN_MIRROR) return process.env.BINRELAY_DEBIAN_MIRROR;
  const format = "$(RELEASE) $(COMPONENT) $(REPO_URI)";
  const targets = await mustRun(["apt-get", "indextargets", "--no-release-info", "--format", format]);
  const mirror = /^(?:bullseye|bookworm|trixie|forky|sid|stable|testing) main (\S+debian\S*)$/m.exec(targets)?.[1];
  if (!mirror) throw new Error("apt lists no Debian archive; name one in BINRELAY_DEBIAN_MIRROR");
  return mirror;
}

/** Downloads into `work`, with an empty package database, and gives the paths of the .deb files. */
async function download(release: Release, packages: readonly string[], work: string): Promise<string[]> {
  if (!which("apt-get")) throw new Error("apt-get was not found");
  if (!existsSync(KEYRING)) throw new Error("the debian-archive-keyring package is not installed");
  for (const folder of ["lists/partial", "archives/partial", "none"])
    mkdirSync(join(work, folder), { recursive: true });
  writeFileSync(join(work, "status"), "");
  writeFileSync(join(work, "sources.list"), `deb [signed-by=${KEYRING}] ${await findMirror()} ${release} main\n`);
  // Read after the machine's own configuration, whose proxies still apply but whose hooks must not run.
  writeFileSync(
    join(work, "apt.conf"),
    `#clear APT::Update;
     #clear DPkg;
     #clear APT::Default-Release;
     Dir { State "${work}"; State::status "${work}/status"; Cache "${work}"; Log "${work}"; };
     Dir::Etc { SourceList "${work}/sources.list"; SourceParts "${work}/none"; PreferencesParts "${work}/none"; };
     Acquire { Languages "none"; Retries "3"; };
     APT::Install-Recommends "false";`,
  );
  const apt = ["apt-get", "--config-file", join(work, "apt.conf"), "--quiet", "--yes"];
  await mustRun([...apt, "update", "--error-on=any"]);
  await mustRun([...apt, "install", "--download-only", ...packages]);
  const archives = join(work, "archives");
  return readdirSync(archives).flatMap((name) => (name.endsWith(".deb") ? join(archives, name) : []));
}

/** Gives the root of the tree that holds the release's servers. */
export function debianRoot(release: Release): Promise<string> {
  return unpack(`debian-${release}`, release, PACKAGES[release]);
}

/** Gives the root of a tree of their own that holds these packages and all that they depend on. */
export function debianPackages(release: Release, packages: readonly string[]): Promise<string> {
  return unpack(`debian-${release}-${packages.join("+")}`, release, packages);
}

/** The folder of a tree's shared libraries. */
export const librariesOf = (root: string): string => join(root, "usr/lib", TRIPLET);

function unpack(name: string, release: Release, packages: readonly string[]): Promise<string> {
  return cached(name, async (root) => {
    console.error(`Fetching ${packages.join(", ")} of Debian ${release} into the cache (once)`);
    const work = join(root, "apt");
    for (const archive of await download(release, packages, work))
      await mustRun(["dpkg-deb", "--extract", archive, root]);
    rmSync(work, { recursive: true });
  });
}

/** Where the tree's client library keeps its login methods, which MySQL 8's accounts need. */
export const clientPluginsOf = (root: string): string => join(librariesOf(root), "libmariadb3/plugin");

/** Runs `program` on the tree's own C library, which may be newer than the machine's. */
export function withLibrariesOf(root: string, program: string): Command {
  const folders = ["usr/lib", "lib"].map((folder) => join(root, folder, TRIPLET));
  const loader = folders.map((folder) => join(folder, LOADER)).find((path) => existsSync(path));
  if (!loader) throw new Error(`${root} holds no ${LOADER}; delete it to fetch it again`);
  return [loader, "--library-path", folders.join(":"), program];
}

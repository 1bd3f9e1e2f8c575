/** Percona Toolkit, on the Perl and the database driver that were unpacked with it. */

import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "../process.ts";
import { clientPluginsOf, debianPackages, librariesOf, withLibrariesOf } from "./debian.ts";

export type PerconaTool = (name: string) => { command: Command; env: NodeJS.ProcessEnv };

/** These never ask for newer versions, and do not know the option. */
const NO_VERSION_CHECK = ["pt-slave-find"];

/** Perl keeps its own modules in a folder named for its version. */
const versioned = (folder: string): string[] =>
  existsSync(folder) ? readdirSync(folder).map((version) => join(folder, version)) : [];

/** The Perl of an unpacked tree, with that tree's modules. */
export function perlOf(root: string): ReturnType<PerconaTool> {
  const libraries = librariesOf(root);
  const modules = [
    ...versioned(join(libraries, "perl5")),
    join(root, "usr/share/perl5"),
    join(libraries, "perl-base"),
    ...versioned(join(libraries, "perl")),
    ...versioned(join(root, "usr/share/perl")),
  ];
  return {
    command: withLibrariesOf(root, join(root, "usr/bin/perl")),
    env: { PERL5LIB: modules.join(":"), MARIADB_PLUGIN_DIR: clientPluginsOf(root), LC_ALL: "C" },
  };
}

export async function findPercona(): Promise<PerconaTool> {
  const root = await debianPackages("bookworm", ["percona-toolkit", "libdbd-mysql-perl"]);
  const { command, env } = perlOf(root);
  return (name) => ({
    // Without these, a tool reads the machine's settings and asks Percona's server for newer versions.
    command: [
      ...command,
      join(root, "usr/bin", name),
      "--config",
      "/dev/null",
      ...(NO_VERSION_CHECK.includes(name) ? [] : ["--no-version-check"]),
    ],
    env,
  });
}

/** Which folder may import which. Paths are relative to the checkout. */

import { posix } from "node:path";

export interface Import {
  readonly from: string;
  /** The file imported, with a package's name resolved. */
  readonly to: string;
  readonly byPackageName: boolean;
}

/** Each package imports only those before it. */
const PACKAGES = ["protocol", "plugins", "relay"];

/** Each part of the relay imports only those on earlier lines. Its other top-level files stand with relay.ts. */
const RELAY_LAYERS = [
  ["status.ts"],
  ["supervisor", "plugins", "threads", "installation"],
  ["net", "log"],
  ["archive", "source", "feed", "server"],
  ["snapshot", "recovery"],
  ["stream"],
  ["config"],
  ["relay.ts"],
  ["admin"],
  ["index.ts"],
  ["cli"],
];

/** The public plugin API, and helpers that several built-in plugins share and that are held to the same rule. */
const OPEN_TO_PLUGINS = ["api", "names", "verdicts"];

function locate(path: string): { name: string; part: string } | undefined {
  const [, name, part] = /^packages\/([^/]+)\/src\/([^/]+)/.exec(path) ?? [];
  return name && part ? { name, part } : undefined;
}

function layerOf(part: string): number {
  const layer = RELAY_LAYERS.findIndex((parts) => parts.includes(part));
  return layer < 0 && part.endsWith(".ts") ? layerOf("relay.ts") : layer;
}

/** The outermost folder that holds `to` but not `from`. */
function folderEntered({ from, to }: Import): string | undefined {
  let entered: string | undefined;
  for (let folder = posix.dirname(to); !from.startsWith(`${folder}/`); folder = posix.dirname(folder)) entered = folder;
  return entered;
}

/** Says what is wrong with an import, if anything is. */
export function judge(edge: Import): string | undefined {
  const from = locate(edge.from);
  const to = locate(edge.to);
  if (!to) return from && "a package may not import from outside the packages";
  const inBuiltIn = from?.name === "plugins" && !from.part.endsWith(".ts") && from.part !== "api";
  const isOpen = to.name === "plugins" && (to.part === from?.part || OPEN_TO_PLUGINS.includes(to.part));
  if (inBuiltIn && !isOpen) return "a built-in plugin may use only the public plugin API";
  if (from?.name !== to.name) {
    if (!edge.byPackageName) return `import ${to.name} by its package name`;
    const upwards = from && PACKAGES.indexOf(to.name) > PACKAGES.indexOf(from.name);
    return upwards ? `${from.name} may not import ${to.name}` : undefined;
  }

  const entered = folderEntered(edge);
  if (entered && posix.basename(edge.to) !== "index.ts") return `reach ${entered} through its index.ts`;
  if (from.part === to.part) return undefined;

  if (from.name !== "relay") return undefined;
  const unplaced = [from.part, to.part].find((part) => layerOf(part) < 0);
  if (unplaced) return `give ${unplaced} a place in scripts/imports/rules.ts`;
  const bothFiles = from.part.endsWith(".ts") && to.part.endsWith(".ts");
  const allowed = layerOf(to.part) < layerOf(from.part) || (bothFiles && layerOf(to.part) === layerOf(from.part));
  return allowed ? undefined : `${from.part} may not import ${to.part}`;
}

/** Each cycle, as the files along it. Imports of types count like any other. */
export function cyclesIn(imports: ReadonlyArray<Pick<Import, "from" | "to">>): string[][] {
  const targets = new Map<string, Set<string>>();
  for (const { from, to } of imports) targets.set(from, (targets.get(from) ?? new Set<string>()).add(to));
  const cycles: string[][] = [];
  const finished = new Set<string>();
  const visit = (file: string, path: ReadonlyArray<string>): void => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file]);
    if (path.includes(file) || finished.has(file)) return;
    for (const next of targets.get(file) ?? []) visit(next, [...path, file]);
    finished.add(file);
  };
  for (const file of targets.keys()) visit(file, []);
  return cycles;
}

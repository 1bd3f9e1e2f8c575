/** Checks the imports of all source files against the rules, and exits with 1 if any breaks one. */

import { readFileSync } from "node:fs";
import { posix, relative } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { cyclesIn, type Import, judge } from "./rules.ts";

function* importsOf(from: string): Generator<Import> {
  const text = readFileSync(from, "utf8");
  // This list has the dynamic imports too.
  for (const { fileName } of ts.preProcessFile(text).importedFiles) {
    const byPackageName = fileName.startsWith("@binrelay/");
    if (!byPackageName && !fileName.startsWith(".")) continue;
    const to = byPackageName
      ? relative(".", fileURLToPath(import.meta.resolve(fileName)))
      : posix.join(posix.dirname(from), fileName);
    if (to.endsWith(".ts")) yield { from, to, byPackageName };
  }
}

const files = ts.sys.readDirectory(".", [".ts"], ["**/*.test.ts", "**/testing"], ["src", "packages/*/src"]);
const imports = files.flatMap((file) => [...importsOf(posix.normalize(file))]);
const faults = imports.flatMap((edge) => {
  const fault = judge(edge);
  return fault ? `${edge.from} imports ${edge.to}: ${fault}` : [];
});
faults.push(...cyclesIn(imports).map((cycle) => `a cycle: ${cycle.join(" > ")}`));

for (const fault of faults) console.error(fault);
console.log(`Checked ${imports.length} imports in ${files.length} files: ${faults.length} against the rules.`);
process.exitCode = faults.length > 0 ? 1 : 0;

/** `binrelay compare`: checks that a replica holds what its log makes of the source. */

import { Effect } from "effect";
import { Command } from "effect/cli";
import { formatCount, plural } from "../../admin/index.ts";
import { ConfigError } from "../../config/index.ts";
import { compare, type TableVerdict } from "../../snapshot/index.ts";
import { CommandFailure, EXIT } from "../failure.ts";
import { json } from "../flags.ts";
import { print, printJson } from "../output.ts";
import { withSnapshotEndings } from "./endings.ts";
import { serverAt, setUpSnapshot, snapshotFlags } from "./options.ts";

const describe = (verdict: TableVerdict): ReadonlyArray<string> => {
  const { table } = verdict;
  if (verdict.state === "equal") return [`equal    ${table}: ${plural(verdict.rows, "row")}`];
  if (verdict.state === "unlike") return [`DIFFERS  ${table}: ${verdict.reason}`];
  return [
    `DIFFERS  ${table}: the replica has ${plural(verdict.rows, "row")}, and should have ${formatCount(verdict.expectedRows)}`,
    ...verdict.named.map(({ kind, key }) => `  ${kind.padEnd(7)}  ${key}`),
    ...(verdict.areAll ? [] : ["  and others"]),
  ];
};

export const compareCommand = Command.make("compare", { ...snapshotFlags, json }, ({ to, ...flags }) =>
  Effect.gen(function* () {
    if (to === undefined) return yield* new ConfigError({ message: "give the replica as --to URL" });
    const setUp = yield* setUpSnapshot(flags, true);
    const verdicts: Array<TableVerdict> = [];
    const report = (verdict: TableVerdict): Effect.Effect<void> => {
      verdicts.push(verdict);
      return flags.json ? Effect.void : Effect.andThen(setUp.reporter.clear, print(describe(verdict)));
    };
    const replica = yield* serverAt("to", to, setUp.settings);
    yield* Effect.ensuring(compare({ ...setUp, to: replica }, report), setUp.reporter.clear);
    const unequal = verdicts.filter(({ state }) => state !== "equal").length;
    const all = plural(verdicts.length, "table");
    yield* flags.json
      ? printJson(verdicts)
      : print([unequal > 0 ? `Found differences in ${unequal} of ${all}` : `Compared ${all}: all equal`]);
    if (unequal > 0) return yield* new CommandFailure({ message: "", exitCode: EXIT.failed });
  }).pipe(withSnapshotEndings),
).pipe(
  Command.withShortDescription("Check a replica against its source"),
  Command.withDescription(
    "Put the source's rows through the plugins of the account's feed, and compare them with the replica's at the same point. The replica pauses until both are being read. Exits with 1 on a difference.",
  ),
  Command.withExamples([
    { command: "binrelay compare --user analytics --from mysql://root@db1 --to mysql://root@db2" },
  ]),
);

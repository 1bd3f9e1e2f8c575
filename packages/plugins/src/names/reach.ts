/** What a statement touches without naming it, through the triggers, views and routines that are remembered. */

import type { TableName, UnderstoodStatement } from "../api/index.ts";
import { label } from "./learn.ts";
import type { Memory, ObjectId, Program } from "./memory.ts";

type Use = Program["uses"][number];

/** A trigger, view or routine that runs. */
export interface Reached {
  /** As in `the trigger shop.audit`. */
  readonly title: string;
  readonly entry: ObjectId;
  readonly program: Program;
}

export interface Reach {
  readonly programs: ReadonlyArray<Reached>;
  /** Routines that are called, and whose creation was not seen. */
  readonly unknown: ReadonlyArray<TableName>;
}

const asWritten = (program: Program): Program => ({
  ...program,
  uses: program.uses.map((use) => (use.how === "reads" ? { ...use, how: "writes" } : use)),
});

/** `operations` are those done to the first tables written. Any trigger of a table further on is taken to fire. */
export const reachFrom = (memory: Memory, first: ReadonlyArray<Use>, operations?: ReadonlyArray<string>): Reach => {
  const programs: Reached[] = [];
  const unknown: TableName[] = [];
  const pending = [...first];
  const seen = new Set<string>();
  const run = (entry: ObjectId, program: Program | undefined, how: string): void => {
    if (!program) return;
    const key = `${how}\0${memory.key(entry.kind, entry)}`;
    if (seen.has(key)) return;
    seen.add(key);
    programs.push({ title: `the ${entry.kind === "table" ? "view" : entry.kind} ${label(entry)}`, entry, program });
    pending.push(...program.uses);
  };
  for (const [at, { database, name, how }] of pending.entries()) {
    if (how === "calls") {
      const kinds = (["function", "procedure"] as const).filter((kind) => memory.get(kind, { database, name }));
      for (const kind of kinds) run({ kind, database, name }, memory.get(kind, { database, name })?.program, how);
      if (kinds.length === 0) unknown.push({ database, name });
      continue;
    }
    const { program: view, triggers = [] } = memory.get("table", { database, name }) ?? {};
    run({ kind: "table", database, name }, view && how === "writes" ? asWritten(view) : view, how);
    for (const trigger of how === "writes" ? triggers : []) {
      const entry = { kind: "trigger", database, name: trigger } as const;
      const { firesOn, program } = memory.get("trigger", entry) ?? {};
      if (at >= first.length || !firesOn || operations?.includes(firesOn) !== false) run(entry, program, how);
    }
  }
  return { programs, unknown };
};

export const reachOf = (memory: Memory, { references, operations, verb }: UnderstoodStatement): Reach => {
  const uses = references
    .filter(({ role }) => role === "changes" || role === "reads")
    .map(({ type, role, database, name }): Use => {
      return { database, name, how: type === "routine" ? "calls" : role === "changes" ? "writes" : "reads" };
    });
  // To replace a row is to delete it first.
  const replaces = verb !== "INSERT" && operations.includes("insert") && operations.includes("update");
  return reachFrom(memory, uses, replaces ? [...operations, "delete"] : operations);
};

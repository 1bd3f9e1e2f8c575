/** What the status says of `mask`: rules that match nothing, and masks that have moved away from their rules. */

import type { TableName } from "../api/index.ts";
import { label, type Policy, ruleId } from "./policy.ts";
import { type Mark, markLabel, type Table } from "./state.ts";

const MAX_TABLE_NOTES = 20;

const describe = (table: string, mark: Mark): string[] => {
  if (mark.kind === "derived")
    return [`${table}: ${markLabel(mark)} is computed from a masked column, and is left out`];
  if (!mark.rule || !mark.followed || (mark.index === undefined && mark.name === undefined)) return [];
  const rule = `${mark.rule.table}, column ${mark.rule.column}`;
  const place = mark.name !== undefined && mark.index !== undefined ? ` (column ${mark.index + 1})` : "";
  return [
    `${table}: ${markLabel(mark)}${place} has taken over the mask of ${rule}; a new feed would need a rule for it`,
  ];
};

export class Notes {
  /** The ids of the rules that have put a mask on each table. */
  readonly #used = new Map<string, ReadonlyArray<string>>();
  readonly #uses = new Map<string, number>();
  readonly #lines = new Map<string, ReadonlyArray<string>>();

  constructor(private readonly policy: Policy) {}

  update(key: string, name: TableName, stored: Table | undefined): void {
    const table = stored?.vacated ? undefined : stored;
    const marks = table?.marks ?? [];
    const used = marks.flatMap(({ rule }) => (rule && table?.rules.includes(ruleId(rule)) ? [ruleId(rule)] : []));
    for (const id of this.#used.get(key) ?? []) this.#uses.set(id, (this.#uses.get(id) ?? 0) - 1);
    for (const id of used) this.#uses.set(id, (this.#uses.get(id) ?? 0) + 1);
    if (used.length > 0) this.#used.set(key, used);
    else this.#used.delete(key);

    const lines = marks.flatMap((mark) => describe(label(name), mark));
    if (table?.withheld) lines.push(`${label(name)} is not listed, and its rows are left out`);
    if (lines.length > 0) this.#lines.set(key, lines);
    else this.#lines.delete(key);
  }

  lines(): string[] {
    const lines = this.policy.rules
      .filter((rule) => !this.#uses.get(ruleId(rule)))
      .map(({ table, column }) => `the rule for ${table}, column ${column}, matches nothing that the feed has seen`);
    let shown = 0;
    for (const ofTable of this.#lines.values()) {
      if (shown++ === MAX_TABLE_NOTES)
        return [...lines, `and the like for ${this.#lines.size - MAX_TABLE_NOTES} more tables`];
      lines.push(...ofTable);
    }
    return lines;
  }
}

/** The names by which one part of a statement knows its tables. */

import { ProtocolError } from "../../bytes.ts";
import type { Reference } from "../statement.ts";

/** These two bound the cost of looking a name up. The servers' own limits are lower. */
const MAX_SCOPE_DEPTH = 500;
const MAX_NAMESAKES = 64;

/** A reference whose role or home may still be learnt. */
export type Draft = { -readonly [Key in keyof Reference]: Reference[Key] };

/** A table of a FROM clause. Derived tables and common table expressions have no reference. */
export interface Source {
  readonly reference: Draft | undefined;
  readonly aliased: boolean;
}

/** Keys are names already folded to the case in which they compare. */
export class Scope {
  readonly sources = new Map<string, Source[]>();
  readonly commonTables = new Set<string>();
  /** Every source of the statement that goes by its own name; shared by all of its scopes. */
  private readonly unaliased: Map<string, Source[]>;
  private readonly depth: number;

  constructor(
    /** Whether expressions here can call stored functions; those in a table's definition cannot. */
    readonly isQuery: boolean,
    readonly parent?: Scope,
  ) {
    this.unaliased = parent?.unaliased ?? new Map();
    this.depth = parent ? parent.depth + 1 : 0;
    if (this.depth > MAX_SCOPE_DEPTH) throw new ProtocolError(`it nests more than ${MAX_SCOPE_DEPTH} queries`);
  }

  add(key: string, source: Source): void {
    const known = this.sources.get(key);
    if (known?.length === MAX_NAMESAKES) throw new ProtocolError(`it joins more than ${MAX_NAMESAKES} tables`);
    if (known) known.push(source);
    else this.sources.set(key, [source]);
    if (!source.aliased && !this.unaliased.has(key)) this.unaliased.set(key, [source]);
  }

  /** What `key.column` can mean. A clause after a query in parentheses still sees that query's tables. */
  find(key: string): ReadonlyArray<Source> {
    for (let scope: Scope | undefined = this; scope; scope = scope.parent) {
      const found = scope.sources.get(key);
      if (found) return found;
    }
    return this.unaliased.get(key) ?? [];
  }

  hasCommonTable(key: string): boolean {
    for (let scope: Scope | undefined = this; scope; scope = scope.parent) {
      if (scope.commonTables.has(key)) return true;
    }
    return false;
  }
}

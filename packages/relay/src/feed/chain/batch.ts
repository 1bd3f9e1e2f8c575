/** A run of the source's events, split into what plugins decide on and the frame that they cannot touch. */

import type { AnyChange, Statement } from "./changes.ts";
import type { XaStatement } from "./emptied-xa.ts";
import type { SourceEvent, SourceTransaction } from "./source-event.ts";

/** An event that every feed holds: BEGIN, SAVEPOINT, a commit, an incident. */
export interface Fixed {
  readonly kind: "fixed";
  readonly event: SourceEvent;
  /** For a Query, what replaces its body after the session's fields. */
  readonly cleaned: Buffer | undefined;
  readonly xa: XaStatement | undefined;
}

export const END_OF_STATEMENT = { kind: "endOfStatement" } as const;
export const END_OF_TRANSACTION = { kind: "endOfTransaction" } as const;

export type Part = AnyChange | SourceTransaction | Fixed | typeof END_OF_STATEMENT | typeof END_OF_TRANSACTION;

export interface ChangeBatch {
  /** Everything, in order. A transaction stands for its own beginning. */
  readonly parts: Part[];
  /** Those parts that are changes. */
  readonly changes: AnyChange[];
  /** The source's statements, those of a skipped transaction included. */
  readonly statements: Statement[];
  /** The first transaction that the batch has a part of. */
  first: SourceTransaction | undefined;
  /** The last that plugins hear of. */
  last: SourceTransaction | undefined;
  /** Whether the operator has decided on one of its transactions. */
  hasOrders: boolean;
}

export const emptyBatch = (): ChangeBatch => ({
  parts: [],
  changes: [],
  statements: [],
  first: undefined,
  last: undefined,
  hasOrders: false,
});

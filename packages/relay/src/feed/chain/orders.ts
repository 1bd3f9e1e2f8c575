/** The operator's decisions on one transaction, as plain data. */

import type { Decision } from "@binrelay/plugins/api";

/** What one halt was about. The same chain over the same transaction gives the same subject, in any run. */
export interface Subject {
  /** The plugin's place in the chain; null for an event that no plugin could be asked about. */
  readonly stage: number | null;
  /** The change's place in its transaction, counted from 0 before any plugin has dropped one. */
  readonly ordinal: number;
}

export interface Orders {
  readonly decisions: ReadonlyArray<Subject & { readonly decision: Decision }>;
  /** Empties the whole transaction. Plugins hear of its statements through `missed`, and of nothing else. */
  readonly skip: boolean;
}

export const sameSubject = (a: Subject, b: Subject): boolean => a.stage === b.stage && a.ordinal === b.ordinal;

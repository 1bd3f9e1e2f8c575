/**
 * MySQL's replicas refuse to prepare an empty XA transaction. So one with nothing left becomes a plain empty
 * transaction, and so must its XA COMMIT or XA ROLLBACK, however much later that comes. The chain's state
 * has their ids meanwhile.
 */

import type { StateWrite } from "./source-event.ts";
import type { StoredState } from "./state.ts";

/** The ids of those whose end is still to come, as the servers write them. */
export type EmptiedXa = Set<string>;

export interface XaStatement {
  /** False for the XA END before a prepare. */
  readonly completes: boolean;
  readonly id: string;
}

export const xaStatement = (sql: Buffer): XaStatement | undefined => {
  const [, verb, id] = /^XA (END|COMMIT|ROLLBACK) (.+)$/.exec(sql.toString("latin1")) ?? [];
  return id === undefined ? undefined : { completes: verb !== "END", id };
};

const OWNER = "xa";

export const emptiedXaIn = (stored: StoredState): EmptiedXa => new Set(stored.get(OWNER)?.keys());

export const emptiedXaWrite = ({ completes, id }: XaStatement): StateWrite => [OWNER, id, completes ? null : "true"];

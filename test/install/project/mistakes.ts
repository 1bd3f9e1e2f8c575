/** Compiles only while the package's declarations are real types, and not `any`. */

import { layer } from "binrelay";
import type { Change } from "binrelay/plugin";

export type * as protocol from "binrelay/protocol";

// @ts-expect-error: only a statement has SQL
export const sql = (change: Change): Buffer => change.sql;

// @ts-expect-error: not a durability
export const relay = layer({ source: { urls: [] }, durability: "sometimes" });

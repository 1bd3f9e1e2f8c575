/** The statements that the relay answers, once parsed. Names of variables, columns and functions are in lower case. */

import type { Value } from "../values.ts";

export type VariableScope = "global" | "session";

export type BinaryOperator =
  ("or" | "and") | ("=" | "<=>" | "<>" | "<" | "<=" | ">" | ">=" | "like") | ("+" | "-" | "*" | "/");

export const INTERVAL_UNITS = ["SECOND", "MINUTE", "HOUR", "DAY", "WEEK", "MONTH", "YEAR"] as const;
export type IntervalUnit = (typeof INTERVAL_UNITS)[number];

export interface SystemVariable {
  readonly kind: "systemVariable";
  readonly name: string;
  readonly scope: VariableScope | undefined;
}

export interface UserVariable {
  readonly kind: "userVariable";
  readonly name: string;
}

export type Expression =
  | SystemVariable
  | UserVariable
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "column"; readonly name: string }
  | { readonly kind: "call"; readonly name: string; readonly parameters: ReadonlyArray<Expression> }
  | { readonly kind: "not"; readonly operand: Expression }
  | { readonly kind: "in"; readonly operand: Expression; readonly list: ReadonlyArray<Expression> }
  | { readonly kind: "assign"; readonly target: UserVariable; readonly value: Expression }
  | { readonly kind: "shiftDate"; readonly date: Expression; readonly by: Expression; readonly unit: IntervalUnit }
  | {
      readonly kind: "binary";
      readonly operator: BinaryOperator;
      readonly left: Expression;
      readonly right: Expression;
    };

export interface Limit {
  readonly offset: number;
  readonly count: number;
}

export interface Select {
  readonly kind: "select";
  readonly items: ReadonlyArray<{ readonly name: string; readonly value: Expression }>;
  readonly where: Expression | undefined;
  readonly limit: Limit;
}

export interface Assignment {
  readonly target: SystemVariable | UserVariable;
  /** Undefined for DEFAULT. */
  readonly value: Expression | undefined;
}

export interface ShowVariables {
  readonly kind: "showVariables" | "showStatus";
  readonly scope: VariableScope;
  readonly like: string | undefined;
  readonly where: Expression | undefined;
}

export interface ShowEvents {
  readonly kind: "showEvents";
  readonly file: string | undefined;
  readonly from: number;
  readonly limit: Limit;
}

/** MySQL names a result's columns after the words that asked for it: SLAVE and MASTER, or REPLICA and SOURCE. */
export type Spelling = "slave" | "replica";

export type Statement =
  | Select
  | ShowVariables
  | ShowEvents
  | { readonly kind: "set"; readonly assignments: ReadonlyArray<Assignment> }
  | { readonly kind: "do"; readonly values: ReadonlyArray<Expression> }
  | { readonly kind: "use"; readonly database: string }
  | { readonly kind: "showLogs" | "showLogStatus" | "showGrants" | "showWarnings" }
  | { readonly kind: "showReplicas"; readonly spelling: Spelling }
  | { readonly kind: "showSourceStatus"; readonly spelling: Spelling; readonly all: boolean }
  | { readonly kind: "showProcesses"; readonly full: boolean }
  | { readonly kind: "kill"; readonly id: Expression; readonly queryOnly: boolean }
  | { readonly kind: "purgeTo"; readonly file: string }
  | { readonly kind: "purgeBefore"; readonly date: Expression }
  | { readonly kind: "startSource" | "stopSource" }
  /** BEGIN, COMMIT and the like, which drivers send and which have nothing to act on here. */
  | { readonly kind: "transaction" };

export type { EventContent } from "./body.ts";
export * from "./mariadb-gtid.ts";
export * from "./move.ts";
export * from "./mysql-gtid.ts";
export * from "./payload.ts";
export * from "./query.ts";
export * from "./statement-context.ts";
export * from "./status-variables.ts";
export * from "./transaction-end.ts";

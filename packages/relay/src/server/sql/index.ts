export { SqlError } from "./errors.ts";
export type { Expression, Select, ShowVariables, Statement } from "./parser/index.ts";
export { makeSqlSession, type SqlSession } from "./session.ts";

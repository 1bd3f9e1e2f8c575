export { makeSqlSession, type SqlSession } from "./session.ts";

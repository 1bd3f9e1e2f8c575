export type { Backend } from "./backend.ts";
export { checkServerSettings, makeServer } from "./server.ts";

export type { Backend, ServedLog } from "./backend.ts";
export { checkServerSettings, makeServer, type Server } from "./server.ts";

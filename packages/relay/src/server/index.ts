export type { Backend, ServedLog } from "./backend.ts";
export { makeServer, type Server } from "./server.ts";

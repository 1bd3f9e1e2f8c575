export type { ServeError } from "./access.ts";
export type { Backend } from "./backend.ts";
export { type Located, type LocateRequest, locate } from "./locate.ts";
export type * from "./options.ts";
export { makeOrigin } from "./origin.ts";
export { reportedAddress } from "./reported-address.ts";
export { checkServerSettings, Server } from "./server.ts";

export { FarSessionCount } from "./far-session.ts";
export { Forwarder } from "./forwarder.ts";
export { initialStatus } from "./status.ts";

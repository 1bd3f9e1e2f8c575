export { isLocal } from "./addresses.ts";
export { endpointOf } from "./endpoint.ts";
export type { Flags } from "./flags.ts";
export { commandSettings, dataDirOf, settingsFrom } from "./load.ts";
export { ConfigError, fileProblem } from "./origin.ts";
export { LOG_FORMATS, LOG_LEVELS, type RelayConfig } from "./schema.ts";
export type * from "./settings.ts";
export { suggest } from "./suggest.ts";
export { hostAndPort, Start } from "./values.ts";

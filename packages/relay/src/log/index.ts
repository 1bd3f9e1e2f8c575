export * from "./log.ts";
export type { SourceProfile } from "./profile.ts";

export * from "./configured.ts";
export { moduleUrl, type PortablePlugin, portable, revivePlugin } from "./portable.ts";

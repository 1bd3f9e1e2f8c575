/** Built by itself: see tsdown.config.ts. */

export { Effect, Schema } from "effect";

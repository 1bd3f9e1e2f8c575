export { exportSpan } from "./export.ts";
export { findPoint, type GtidChoice, RecoveryError, type TableTest } from "./span.ts";
export { undo } from "./undo.ts";

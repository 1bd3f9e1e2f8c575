export { exportSpan } from "./export.ts";
export { findPoint, type GtidChoice, RecoveryError, refuseIfReused, type TableTest } from "./span.ts";
export { undo } from "./undo.ts";

export { isRecipient, recipientOf } from "./cipher.ts";
export { asBuffer, type Frame, makeObjects, type Objects, type ObjectsOptions, objectsOptions } from "./objects.ts";
export { FRAME_LENGTH, MAX_SEGMENT_LENGTH } from "./segment.ts";

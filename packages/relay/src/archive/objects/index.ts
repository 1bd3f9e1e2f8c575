export { isRecipient, recipientOf } from "./cipher.ts";
export {
  asBuffer,
  makeObjects,
  type Objects,
  type ObjectsOptions,
  objectsOptions,
  type StoredSegment,
} from "./objects.ts";
export { FRAME_LENGTH, MAX_SEGMENT_LENGTH } from "./segment.ts";

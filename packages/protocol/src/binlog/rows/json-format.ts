/** The constants of MySQL's binary JSON. */

export const JsonType = {
  smallObject: 0,
  largeObject: 1,
  smallArray: 2,
  largeArray: 3,
  literal: 4,
  int16: 5,
  uint16: 6,
  int32: 7,
  uint32: 8,
  int64: 9,
  uint64: 10,
  double: 11,
  string: 12,
  opaque: 15,
} as const;

export const JSON_LITERALS: readonly string[] = ["null", "true", "false"];

/** The server's own limit on nesting. */
export const MAX_JSON_DEPTH = 100;

/** Whether a value sits in its container's entry, in place of an offset of `width` bytes. */
export const isInlined = (type: number, width: number): boolean =>
  type >= JsonType.literal && type <= (width === 4 ? JsonType.uint32 : JsonType.uint16);

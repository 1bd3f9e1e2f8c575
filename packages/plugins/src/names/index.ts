export { isChecksumQuery } from "./checksums.ts";
export { copyMadeBy } from "./copies.ts";
export { foldFor, perTable } from "./lookup.ts";
export { matches, matchesAll, type NamePattern, parseNames } from "./pattern.ts";

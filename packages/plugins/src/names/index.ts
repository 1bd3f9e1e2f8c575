export { isCatalog } from "./catalog.ts";
export { checksummedTable, isChecksumQuery } from "./checksums.ts";
export { copyMadeBy } from "./copies.ts";
export { databaseOf, foreignKeyNames, label, learn, mayFindExisting, moveTable, renamesIn } from "./learn.ts";
export { foldFor, perTable } from "./lookup.ts";
export { Facts, Memory, type ObjectId } from "./memory.ts";
export { matches, matchesAll, type NamePattern, parseNames } from "./pattern.ts";
export { type Reach, type Reached, reachFrom, reachOf } from "./reach.ts";

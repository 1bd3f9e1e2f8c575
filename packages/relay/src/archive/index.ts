export { type ArchiveAccess, canRead, relayAccess } from "./access.ts";
export { followArchive, type RunningArchive, writeArchive } from "./archive.ts";
export { checkArchive, openArchive, openArchiveUnder, verifyArchive } from "./commands.ts";
export { isRecipient, recipientOf } from "./objects/index.ts";
export type { ArchiveLocation, ArchiveSettings } from "./options.ts";
export { restoreMirror } from "./restore.ts";
export { archiveJob } from "./thread.ts";

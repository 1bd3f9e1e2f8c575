export { adoptHistory, isMirrorEmpty } from "./adopt.ts";
export type { BufferPool } from "./buffers.ts";
export {
  droppedStates,
  dropsGtids,
  FILES_MISSED,
  fileIdOf,
  followsBreak,
  HISTORY_BREAKS,
  isRepeat,
} from "./continuity.ts";
export { ContinuityRecord, MAX_TAKEOVERS, Takeover } from "./continuity-record.ts";
export { type DataDirectory, openDataDirectory, readProfile } from "./data-directory.ts";
export { blockingDisk, Disk, ensureDirectory, inBackground, onDisk, writeAtomicallyInBackground } from "./disk.ts";
export { headIn } from "./file-reader.ts";
export { Holds } from "./holds.ts";
export { allTakeovers, learntTakeovers, withIdleDomains, withIdleDomainsAt } from "./idle-domains.ts";
export { readJson, writeJson } from "./json-file.ts";
export { socketPath } from "./lock.ts";
export * from "./log.ts";
export { logStatus } from "./log-status.ts";
export { encodeMark, lastMarkIn, marksBetween } from "./marks.ts";
export { openLog } from "./open-log.ts";
export { precedesRepeat } from "./overlap.ts";
export { originIdentity, type RefusedServer, SourceProfile } from "./profile.ts";
export { openStoreToRead } from "./read-only.ts";
export { makeLog } from "./reader.ts";
export type { FilePosition, GtidPosition, ReplicaPosition } from "./replica-position.ts";
export { makeRetention } from "./retention.ts";
export { type FileContents, Listeners, type LogStore } from "./store.ts";
export { chunkAt } from "./stream.ts";
export { currentIo, ThreadIo } from "./thread-io.ts";
export { attachLog, borrowLog, lendLog, shareLog } from "./threads/index.ts";
export { readTransactions, type StoredTransaction, type TransactionStep, transactionBytes } from "./transactions.ts";
export { type LogReport, type VerifyProgress, verifyDataDirectory, verifyLog } from "./verify.ts";

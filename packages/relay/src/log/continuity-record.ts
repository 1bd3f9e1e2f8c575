/** What a timeline's `continuity.json` holds. */

import { Schema } from "effect";

const Place = Schema.Struct({ file: Schema.String, offset: Schema.Int });
export type Place = typeof Place.Type;

/** A MariaDB server took over with the GTIDs `inherited`, and its binlog had nothing of the `idle` domains. */
export const Takeover = Schema.Struct({ inherited: Schema.String, idle: Schema.Array(Schema.String) });
export type Takeover = typeof Takeover.Type;

/** The most that a relay passes on, or keeps in one timeline's record. The oldest go first. */
export const MAX_TAKEOVERS = 64;

export const ContinuityRecord = Schema.Struct({
  /** MariaDB: by domain, where the transactions that come before the takeover end. A domain with none is absent. */
  overlap: Schema.optionalKey(Schema.Record(Schema.String, Place)),
  /** MariaDB: the inherited domains of which the binlog of the timeline's server had nothing when it took over. */
  idle: Schema.optionalKey(Schema.Array(Schema.String)),
  /** Without `overlap`, as the first release stored a timeline: up to here, low sequence numbers count as repeats. */
  guessedUntil: Schema.optionalKey(Place),
  /** The log's state before a file, by name, where the file's own GTID list does not give it. */
  starts: Schema.optionalKey(Schema.Record(Schema.String, Schema.String)),
  /** MariaDB: by file name, the GTIDs that the log's state loses there: a deleted domain's, or a server's former ones. */
  dropped: Schema.optionalKey(Schema.Record(Schema.String, Schema.String)),
  /** The numbers of the files that do not continue the file before them. */
  breaks: Schema.optionalKey(Schema.Array(Schema.Int)),
  /** MySQL: the numbers of the files after which the source had purged files that the mirror never got. */
  gaps: Schema.optionalKey(Schema.Array(Schema.Int)),
  /** MySQL: what the source has and never logged. */
  unlogged: Schema.optionalKey(Schema.String),
  /** MariaDB: the takeovers that came before a feed above, which its files do not show. */
  takeovers: Schema.optionalKey(Schema.Array(Takeover)),
});
export type ContinuityRecord = typeof ContinuityRecord.Type;

/** What the relay remembers of its source, so that it can answer for it while the source is down. */

import { Schema } from "effect";

export interface SourceProfile {
  /** As `SELECT VERSION()` gives it. */
  readonly version: string;
  readonly serverId: number;
  /** Those of the source's global variables that clients ask about, by lower-case name, as SHOW VARIABLES gives them. */
  readonly variables: Readonly<Record<string, string>>;
  /** The source's clock less the relay's. Absent from what earlier releases stored. */
  readonly clockOffsetMs?: number;
  /** Its binlog was since found to have gone back, so it may have given stored GTIDs to other transactions. */
  readonly wasRewound?: boolean;
}

export const SourceProfile: Schema.Codec<SourceProfile, unknown> = Schema.Struct({
  version: Schema.String,
  serverId: Schema.Int,
  variables: Schema.Record(Schema.String, Schema.String),
  clockOffsetMs: Schema.optionalKey(Schema.Finite),
  wasRewound: Schema.optionalKey(Schema.Boolean),
});

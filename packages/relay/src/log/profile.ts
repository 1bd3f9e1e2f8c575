/** What the relay remembers of its source, so that it can answer for it while the source is down. */

import { Schema } from "effect";

/** Another server that was refused for its history, and may be dumped all the same. */
const RefusedServer = Schema.Struct({
  address: Schema.String,
  serverId: Schema.Int,
  serverUuid: Schema.optionalKey(Schema.String),
  /** It may have this file and any later one. */
  oldestFile: Schema.String,
});
export type RefusedServer = typeof RefusedServer.Type;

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
  /** It was then seen with GTIDs that could not be shown to be the stored transactions. */
  readonly hasReissued?: boolean;
  /** Those refused since it was last followed. */
  readonly refusedOthers?: ReadonlyArray<RefusedServer>;
}

export const SourceProfile: Schema.Codec<SourceProfile, unknown> = Schema.Struct({
  version: Schema.String,
  serverId: Schema.Int,
  variables: Schema.Record(Schema.String, Schema.String),
  clockOffsetMs: Schema.optionalKey(Schema.Finite),
  wasRewound: Schema.optionalKey(Schema.Boolean),
  hasReissued: Schema.optionalKey(Schema.Boolean),
  refusedOthers: Schema.optionalKey(Schema.Array(RefusedServer)),
});

/** The database server above all tiers of relays, as last seen. A relay tells the relays below it in these two variables. */
export const originIdentity = ({
  serverId,
  variables,
}: SourceProfile): { readonly serverId: number; readonly serverUuid: string | undefined } => ({
  serverId: Number(variables.binrelay_origin_server_id ?? serverId),
  serverUuid: variables.binrelay_origin_server_uuid ?? variables.server_uuid,
});

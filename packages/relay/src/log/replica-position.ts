/** Where a replica says that it stands, before that has been found in any log. */

import type { GtidState } from "@binrelay/protocol/binlog";

export interface GtidPosition {
  readonly gtids: GtidState;
  /** The replica's own. */
  readonly serverId: number;
}

export interface FilePosition {
  readonly file: string;
  readonly offset: number;
}

export type ReplicaPosition = GtidPosition | FilePosition;

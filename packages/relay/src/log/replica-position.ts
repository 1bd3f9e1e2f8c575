/** Where a replica says that it stands, before that has been found in any log. */

import type { GtidState } from "@binrelay/protocol/binlog";

export type ReplicaPosition = { readonly gtids: GtidState } | { readonly file: string; readonly offset: number };

/** What the checks of one dump work with. */

import type { Flavour } from "@binrelay/protocol/binlog";
import type { Log } from "../../../log/index.ts";
import type { Backend, ServedLog } from "../../backend.ts";
import type { ReplicaRequest } from "../request.ts";

export interface Subject {
  readonly backend: Backend;
  readonly served: ServedLog;
  /** Also for a feed's replica: the feed may be behind the mirror, and its files bear the relay's server id. */
  readonly mirror: Log;
  readonly flavour: Flavour;
  readonly request: ReplicaRequest;
}

/** In place of the source side, for a relay that pulls from no server and serves what other relays have archived. */

import { Effect } from "effect";
import type { SourceProfile } from "../log/index.ts";
import type { ArchiveStatus, SourceStatus } from "../status.ts";
import { SourceError } from "./errors.ts";
import { Meter } from "./meter.ts";
import type { Source } from "./source.ts";

const STATES: Partial<Record<ArchiveStatus["state"], SourceStatus["state"]>> = {
  starting: "connecting",
  following: "streaming",
};

/** It counts as streaming while the archive answers. */
export const absentSource = (
  archive: () => ArchiveStatus,
  profile: () => SourceProfile | undefined,
): Source["Service"] => {
  const figures = new Meter().status();
  return {
    status: () => {
      const { state, reason, url } = archive();
      return {
        ...figures,
        state: STATES[state] ?? "waiting",
        reason,
        address: url,
        user: null,
        version: profile()?.version ?? null,
        serverId: profile()?.serverId ?? null,
        tls: false,
        lagSeconds: null,
        semisync: false,
        writable: null,
        clockOffsetSeconds: null,
        warnings: [],
        plugins: [],
      };
    },
    // The archive may be any way behind the server, so a replica that is ahead of it waits and is never refused.
    levelAt: () => 0,
    originLevelAt: Effect.sync(() => performance.now()),
    start: Effect.void,
    stop: Effect.void,
    acknowledged: () => {},
    accept: () => Effect.fail(new SourceError({ reason: "notAccepted", message: "this relay has no source" })),
    mayBeReused: () => Effect.succeed(false),
    endpoint: () => undefined,
    ask: () => Effect.undefined,
  };
};

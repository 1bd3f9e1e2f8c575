/** The GTID state that a MariaDB candidate takes over from the mirror, which is not always the mirror's own. */

import { eventTimestamp, type Gtid, type GtidState, stateOf } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { droppedStates, type Log, type LogError, type Mark } from "../log/index.ts";
import type { ClientError } from "../net/index.ts";
import type { FollowError } from "./errors.ts";
import { firstFileOfDump, type Prober, readGtids, type SourceFile } from "./probe.ts";

/**
 * DELETE_DOMAIN_ID is not replicated, so a standby may still have a domain that the mirror's state has lost. Replicas
 * keep it in their positions. This adds it to the mirror's end too, or its old transactions would be taken for new.
 */
export const withDeletedDomains = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  end: Mark,
): Effect.fn.Return<Mark, ClientError> {
  const { flavour } = prober.candidate;
  const dropped = droppedStates(mirror.timelines());
  if (dropped.length === 0) return end;
  const logged = yield* readGtids(prober, flavour.stateVariable);
  const gtids = end.gtids.clone();
  // Newest first, since a domain can be used and deleted again.
  for (const text of dropped.reverse()) {
    const held = new Set(gtids.lastOfEach().map(({ stream }) => stream));
    const entries = flavour.parseGtids(text).lastOfEach();
    for (const gtid of entries) if (!held.has(gtid.stream) && logged.contains(gtid)) gtids.add(gtid);
  }
  return { ...end, gtids };
});

/** When the last stored transaction was written, in seconds. */
export const lastWriteTime = Effect.fnUntraced(function* (mirror: Log): Effect.fn.Return<number, LogError> {
  for (const file of [...mirror.files()].reverse()) {
    const { transactions } = yield* mirror.markAt({ file, offset: yield* mirror.size(file) });
    if (transactions > 0) return (yield* mirror.afterTransactions(file, transactions))?.timestamp ?? 0;
  }
  return 0;
});

export interface Renumbering {
  /** The mirror's end, less the candidate's former GTIDs wherever another server's follow them. */
  readonly end: Mark;
  /** Its former GTIDs that are the last of their domains. Replicas stand at those, so they cannot be left out. */
  readonly kept: ReadonlyArray<Gtid>;
}

/**
 * A former source can return with its old server id and number from below its old GTIDs: after RESET MASTER there, or
 * on the server that it took over from. Its old GTIDs would then seem to cover its new transactions.
 */
export const findRenumbering = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  end: Mark,
  next: SourceFile & { readonly logged: GtidState },
): Effect.fn.Return<Renumbering, FollowError> {
  const { flavour, isRelay } = prober.candidate;
  const stored = end.gtids.lastOfEach();
  const own = flavour.name === "mariadb" ? stored.filter(({ serverId }) => serverId === next.format.serverId) : [];
  if (own.length === 0) return { end, kept: [] };
  const oldest = isRelay ? next : yield* firstFileOfDump(prober, { file: "", writer: 0 });
  const isBegunAfresh = oldest.gtids.isEmpty && eventTimestamp(oldest.formatEvent) >= (yield* lastWriteTime(mirror));
  const lastIn = (domain: string): Gtid | undefined => stored.findLast(({ stream }) => stream === domain);
  const isAboveLast = ({ stream, sequence }: Gtid): boolean => sequence > (lastIn(stream)?.sequence ?? 0n);
  const former = own.filter((gtid) => isBegunAfresh || (isAboveLast(gtid) && !next.logged.contains(gtid)));
  const kept = former.filter((gtid) => gtid === lastIn(gtid.stream));
  const rest = stored.filter((gtid) => kept.includes(gtid) || !former.includes(gtid));
  return { end: { ...end, gtids: stateOf(flavour, rest) }, kept };
});

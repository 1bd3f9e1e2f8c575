/** Keeps a feed's account from the servers that are known to hold what the feed hides. */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { ClientError } from "../../net/index.ts";
import type { Backend } from "../backend.ts";
import { isSourceId } from "../origin.ts";
import type { FarSession } from "./far-session.ts";
import { type Upstream, visibleUpstreamsOf } from "./upstream.ts";

/** Whether the mirror has transactions that the server wrote, as it has of a source before a failover. */
const wasSource = Effect.fnUntraced(function* (
  backend: Backend,
  far: FarSession,
): Effect.fn.Return<boolean, ClientError> {
  const gtids = backend.served(undefined)?.log.end()?.gtids;
  if (gtids === undefined) return false;
  if (gtids.flavour === "mariadb") return gtids.lastOfEach().some(({ serverId }) => serverId === far.serverId);
  const { rows } = yield* far.query("SHOW GLOBAL VARIABLES LIKE 'server_uuid'");
  return rows.some(([, uuid]) => gtids.toString().includes(String(uuid)));
});

/** Says what the server is, if the account may not use it. */
export const unfitForFeed = Effect.fnUntraced(function* (
  backend: Backend,
  feed: string,
  far: FarSession,
): Effect.fn.Return<string | undefined, ClientError> {
  // Another relay may lead to the source.
  if (far.isRelay || isSourceId(backend, far.serverId)) return "the source or a relay";
  const feedFile = backend.served(feed)?.log.end()?.file.name ?? "";
  const readsFeed = ({ file }: Upstream): boolean => filesBetween(feedFile, file) !== undefined;
  const readsOtherLog = (upstream: Upstream): boolean =>
    isSourceId(backend, upstream.serverId) ||
    (upstream.serverId === backend.serverId && upstream.file !== "" && !readsFeed(upstream));
  const upstreams = (yield* visibleUpstreamsOf(far)) ?? [];
  if (upstreams.some(readsOtherLog)) return "a replica of the source or of another log";
  return !upstreams.some(readsFeed) && (yield* wasSource(backend, far)) ? "a former source" : undefined;
});

/**
 * A replica discards every event that bears its own server id, so it refuses a source with its id or UUID. It compares
 * them with the relay's, which leaves the relay to compare them with the source's.
 */

import { Effect } from "effect";
import { type LogError, originIdentity } from "../../../log/index.ts";
import { refuse } from "../refusal.ts";
import type { Subject } from "./subject.ts";

const equalIds = (serverId: number): LogError =>
  refuse(
    `the replica and the relay's source have equal server ids (${serverId}), ` +
      "so the replica would discard the source's events; give it another server_id",
  );

const equalUuids = (uuid: string): LogError =>
  refuse(
    `the replica and the relay's source have equal server UUIDs (${uuid}); ` +
      "remove auto.cnf from the replica's data directory and restart it",
  );

export const clashWith = (
  { request: { replica } }: Subject,
  source: { readonly serverId: number; readonly serverUuid?: string | undefined },
): LogError | undefined => {
  if (replica?.serverId === source.serverId) return equalIds(source.serverId);
  return source.serverUuid && replica?.uuid === source.serverUuid ? equalUuids(source.serverUuid) : undefined;
};

/** Looks at the mirror's last file as well as the profile, since a new source's events are stored before its profile. */
export const identityClash = Effect.fnUntraced(function* (
  subject: Subject,
): Effect.fn.Return<LogError | undefined, LogError> {
  const { backend, mirror, request } = subject;
  const [profile, end] = [backend.profile(), mirror.end()];
  if (request.replica === undefined || profile === undefined || end === undefined) return undefined;
  return clashWith(subject, originIdentity(profile)) ?? clashWith(subject, (yield* mirror.head(end.file)).format);
});

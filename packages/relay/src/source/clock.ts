/** How far the source's clock is from the relay's. Delayed replicas and lag figures go by the source's. */

import { Clock, Effect } from "effect";
import type { Client, ClientError } from "../net/index.ts";

/**
 * The source's clock less the relay's, in milliseconds. The source answers in whole seconds, so one reading gives a
 * range. `known` is moved only as far as that range demands, and so grows more exact with each reading.
 */
export const readClockOffset = Effect.fnUntraced(function* (
  client: Client,
  known = 0,
): Effect.fn.Return<number, ClientError> {
  const askedAt = yield* Clock.currentTimeMillis;
  const seconds = Number.parseInt((yield* client.query("SELECT UNIX_TIMESTAMP()"))[0]?.[0] ?? "", 10);
  if (!Number.isSafeInteger(seconds * 1000)) return known;
  const least = seconds * 1000 - (yield* Clock.currentTimeMillis);
  const most = (seconds + 1) * 1000 - askedAt;
  const nearest = Math.min(Math.max(known, least), most);
  const wasSet = Math.abs(nearest - known) > 1000;
  return wasSet ? Math.round((least + most) / 2) : nearest;
});

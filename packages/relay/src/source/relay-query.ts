/** Calls the SQL functions of a relay above. */

import { Effect } from "effect";
import type { Client, ConnectionError, Row } from "../net/index.ts";

/** A literal that needs no escaping. */
export const hex = (text: string): string => `X'${Buffer.from(text).toString("hex")}'`;

/** No rows from a release without the function. */
export const queryRelay = (client: Client, sql: string): Effect.Effect<ReadonlyArray<Row>, ConnectionError> =>
  Effect.catchTag(client.query(sql), "ServerError", () => Effect.succeed([]));

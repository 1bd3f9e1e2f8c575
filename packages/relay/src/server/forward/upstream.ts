/** Whose replica a named server is. */

import { Effect } from "effect";
import type { ClientError, ConnectionError } from "../../net/index.ts";
import type { FarSession } from "./far-session.ts";

const ER_PARSE = 1064;

/** One row of SHOW SLAVE STATUS. */
export interface Upstream {
  /** 0 until the replica has connected, and the UUID is empty until then and on MariaDB. */
  readonly serverId: number;
  readonly serverUuid: string;
  /** The file that it is receiving. */
  readonly file: string;
  readonly applied: { readonly file: string; readonly offset: number };
}

export const upstreamsOf = Effect.fnUntraced(function* (far: FarSession): Effect.fn.Return<Upstream[], ClientError> {
  const { columns, rows } = yield* Effect.catchIf(
    far.query("SHOW REPLICA STATUS"),
    (error) => error._tag === "ServerError" && error.code === ER_PARSE,
    () => far.query("SHOW SLAVE STATUS"),
  );
  const names = columns.map((column) => column.replace("Source", "Master"));
  return rows.map((row): Upstream => {
    const field = (name: string): string => row[names.indexOf(name)]?.toString() ?? "";
    return {
      serverId: Number(field("Master_Server_Id")),
      serverUuid: field("Master_UUID"),
      file: field("Master_Log_File"),
      applied: { file: field("Relay_Master_Log_File"), offset: Number(field("Exec_Master_Log_Pos")) },
    };
  });
});

/** Undefined if the forwarded login may not see them. */
export const visibleUpstreamsOf = (far: FarSession): Effect.Effect<Upstream[] | undefined, ConnectionError> =>
  Effect.catchTag(upstreamsOf(far), "ServerError", () => Effect.undefined);

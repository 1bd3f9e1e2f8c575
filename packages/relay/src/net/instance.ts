/** What tells apart the servers that one address may lead to. */

/** None of these changes while a server runs, and no two servers have them all alike. */
export const INSTANCE_VARIABLES: ReadonlyArray<string> = ["hostname", "port", "socket", "datadir", "server_uuid"];

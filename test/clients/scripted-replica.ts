/** A stand-in for a MySQL replica of 8.0.26 or later. recordings.test.ts holds it to a real one's commands. */

import { Command, type DumpRequest, encodeCommand, encodeDump, encodeRegisterReplica } from "@binrelay/protocol/wire";
import { expect } from "vitest";
import { connect, type Endpoint } from "../harness/index.ts";
import { type RawClient, takeOver } from "./dump-client.ts";
import { ask } from "./recordings.ts";

export const REPLICA_UUID = "29136826-fcef-11f1-aa49-02fc00000001";
export const HEARTBEAT_V2 = 0x02;

export interface ScriptedReplica extends RawClient {
  /** What the source said of itself. */
  readonly told: Record<"clock" | "serverId" | "checksum" | "gtidMode" | "uuid", unknown>;
}

/** Logs in and asks for a dump. `semisync` is the naming of the source's plugin. */
export async function startScriptedReplica(
  source: Endpoint,
  request: Partial<DumpRequest>,
  semisync?: "source" | "master",
): Promise<ScriptedReplica> {
  const client = takeOver(await connect(source, { connectAttributes: { _client_role: "binary_log_listener" } }));
  const query = (sql: string) => ask(client, encodeCommand(Command.query, sql));
  const set = async (assignments: string) => expect(await query(`SET ${assignments}`)).toBe("ok");
  async function select(expression: string): Promise<unknown> {
    const answer = await query(`SELECT ${expression}`);
    expect(answer, expression).toHaveProperty("rows");
    return (answer as { rows: unknown[][] }).rows[0]?.[0];
  }

  const clock = await select("UNIX_TIMESTAMP()");
  const serverId = await select("@@GLOBAL.SERVER_ID");
  await set("@master_heartbeat_period = 500000000, @source_heartbeat_period = 500000000");
  await set("@master_binlog_checksum = @@global.binlog_checksum, @source_binlog_checksum = @@global.binlog_checksum");
  const checksum = await select("@source_binlog_checksum");
  const gtidMode = await select("@@GLOBAL.GTID_MODE");
  const uuid = await select("@@GLOBAL.SERVER_UUID");
  await set(`@slave_uuid = '${REPLICA_UUID}', @replica_uuid = '${REPLICA_UUID}'`);
  expect(await ask(client, encodeRegisterReplica({ serverId: 2, host: "replica", port: 3306 }))).toBe("ok");
  if (semisync) {
    expect(await select(`@@global.rpl_semi_sync_${semisync}_enabled`)).toBe("1");
    await set("@rpl_semi_sync_replica = 1, @rpl_semi_sync_slave = 1");
  }
  client.send(encodeDump({ serverId: 2, flags: HEARTBEAT_V2, file: "", offset: 4, ...request }));
  return { ...client, told: { clock, serverId, checksum, gtidMode, uuid } };
}

/** A stand-in for a MySQL 8 or 9 primary, which cannot be run here. It serves binlog files that real ones wrote. */

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { ByteWriter } from "@binrelay/protocol";
import {
  decodeFormat,
  EventFlag,
  EventType,
  encodeEvent,
  eventLength,
  resumedFormat,
  withoutInUseFlag,
} from "@binrelay/protocol/binlog";
import * as wire from "@binrelay/protocol/wire";
import { own } from "../harness/cleanup.ts";
import { HOST, REPL } from "../harness/index.ts";
import { onPackets } from "./dump-client.ts";

export interface BinlogFile {
  readonly name: string;
  readonly events: Buffer[];
}

export interface Script {
  /** The last of them is the open one. */
  readonly files: ReadonlyArray<BinlogFile>;
  readonly gtidMode: "ON" | "OFF";
  gtidExecuted: string;
  /** Which of MySQL's two semi-sync plugins is loaded. Each heeds only the user variable of its own naming. */
  readonly semisync?: "source" | "master";
}

export interface ScriptedMysql {
  readonly port: number;
  readonly version: string;
  /** As `file:offset`. */
  readonly acks: string[];
  /** Adds a transaction to the open file, and sends it. */
  commit(events: Buffer[]): void;
}

const SERVER_ID = 1;
const HEARTBEAT_V2 = 0x02;
const SEMISYNC = 0xef;
const HEARTBEAT_MS = 100;

export function splitEvents(file: Buffer): Buffer[] {
  const events: Buffer[] = [];
  for (let at = 4; at < file.length; at += eventLength(file, at))
    events.push(file.subarray(at, at + eventLength(file, at)));
  return events;
}

export const sizeOf = ({ events }: Pick<BinlogFile, "events">): number =>
  events.reduce((sum, { length }) => sum + length, 4);

const rows = (names: string[], values: wire.Value[][]): Buffer[] =>
  wire.encodeResultSet({ columns: names.map((name) => ({ name, type: "text" })), rows: values });
const refusal = (code: number, message: string): Buffer[] => [wire.encodeError({ code, message })];

export async function startScriptedMysql(script: Script): Promise<ScriptedMysql> {
  const open = script.files.at(-1) as BinlogFile;
  const version = decodeFormat(open.events[0] as Buffer).serverVersion;
  const acks: string[] = [];
  const followers = new Set<(events: Buffer[]) => void>();

  const variables = (): Record<string, string> => ({
    version,
    version_comment: "MySQL Community Server - GPL",
    server_id: String(SERVER_ID),
    server_uuid: "55778904-0299-11f1-b1b8-4ef0c4956feb",
    log_bin: "ON",
    read_only: "OFF",
    binlog_checksum: "CRC32",
    binlog_format: "ROW",
    lower_case_table_names: "0",
    gtid_mode: script.gtidMode,
    gtid_executed: script.gtidExecuted,
    ...(script.semisync && { [`rpl_semi_sync_${script.semisync}_enabled`]: "ON" }),
  });

  function answer(sql: string): Buffer[] {
    const known = variables();
    // 8.4 dropped the older spelling, and releases before 8.2 lack the newer.
    const status = version.startsWith("8.0") ? "SHOW MASTER STATUS" : "SHOW BINARY LOG STATUS";
    if (sql === status) {
      const names = ["File", "Position", "Binlog_Do_DB", "Binlog_Ignore_DB", "Executed_Gtid_Set"];
      return rows(names, [[open.name, sizeOf(open), "", "", script.gtidExecuted]]);
    }
    if (sql === "SHOW BINARY LOGS") {
      return rows(
        ["Log_name", "File_size", "Encrypted"],
        script.files.map((file) => [file.name, sizeOf(file), "No"]),
      );
    }
    if (/^SHOW (GLOBAL )?VARIABLES/.test(sql)) {
      return rows(
        ["Variable_name", "Value"],
        Object.entries(known).filter(([name]) => sql.includes(`'${name}'`)),
      );
    }
    if (sql === "SELECT @@GLOBAL.gtid_executed") return rows([sql], [[script.gtidExecuted]]);
    if (sql === "SELECT @@GLOBAL.gtid_purged") return rows([sql], [[""]]);
    if (sql === "SELECT UNIX_TIMESTAMP()") return rows([sql], [[Math.floor(Date.now() / 1000)]]);
    return sql.startsWith("SET ") ? [wire.encodeOk()] : refusal(1064, `The script has no answer to ${sql}`);
  }

  function serve(socket: Socket): void {
    const nonce = Buffer.from(randomBytes(10).toString("hex"));
    let [loggedIn, semisync, next] = [false, false, 0];
    const send = (payloads: Buffer[]): void => {
      const framed = wire.encodePackets(payloads, next);
      next = framed.next;
      socket.write(framed.bytes);
    };
    const sendEvent = (event: Buffer, wantsAck = false): void => {
      send([Buffer.concat([Buffer.from(semisync ? [0, SEMISYNC, Number(wantsAck)] : [0]), event])]);
      if (semisync && wantsAck) next = 1;
    };

    function dump(request: wire.DumpRequest): void {
      const first = request.file === "" ? 0 : script.files.findIndex(({ name }) => name === request.file);
      if (first < 0) {
        send(refusal(1236, "Could not find first log file name in binary log index file"));
        return;
      }
      for (const [index, file] of script.files.slice(first).entries()) {
        const from = index === 0 ? request.offset : 4;
        const rotate = new ByteWriter().u64(from).bytes(file.name).finish();
        sendEvent(
          encodeEvent({ type: EventType.Rotate, serverId: SERVER_ID, flags: EventFlag.artificial }, rotate, true),
        );
        sendEvent(
          from === 4
            ? withoutInUseFlag(file.events[0] as Buffer)
            : resumedFormat(file.events[0] as Buffer, { keepLogPos: false }),
        );
        for (const [count, event] of file.events.entries()) {
          if (count > 0 && sizeOf({ events: file.events.slice(0, count) }) >= from) sendEvent(event);
        }
      }
      const follow = (events: Buffer[]): void => {
        for (const event of events) sendEvent(event, event === events.at(-1));
      };
      const timer = setInterval(() => sendEvent(heartbeat(open, request.flags)), HEARTBEAT_MS);
      followers.add(follow);
      socket.once("close", () => {
        clearInterval(timer);
        followers.delete(follow);
      });
    }

    onPackets(socket, ({ sequence, payload }) => {
      if (loggedIn && payload[0] === SEMISYNC) {
        acks.push(`${payload.subarray(9)}:${payload.readBigUInt64LE(1)}`);
        return;
      }
      next = sequence + 1;
      if (!loggedIn) {
        const { authData } = wire.decodeLoginRequest(payload);
        loggedIn = authData.equals(wire.cachingSha2Password.scramble(REPL.password, nonce));
        send(loggedIn ? [Buffer.of(0x01, 0x03), wire.encodeOk()] : refusal(1045, "Access denied"));
      } else if (payload[0] === wire.Command.query) {
        const sql = payload.toString("utf8", 1);
        const optIn = { source: /@rpl_semi_sync_replica *= *1/, master: /@rpl_semi_sync_slave *= *1/ };
        if (script.semisync && optIn[script.semisync].test(sql)) semisync = true;
        send(answer(sql));
      } else if (payload[0] === wire.Command.binlogDump) dump(wire.decodeDump(payload));
      else if (payload[0] === wire.Command.quit) socket.end();
      else send(payload[0] === wire.Command.registerReplica ? [wire.encodeOk()] : refusal(1047, "Unknown command"));
    });

    const { mysql, protocol41, secureConnection, pluginAuth, longAuthData, transactions } = wire.Capability;
    const capabilities = mysql | protocol41 | secureConnection | pluginAuth | longAuthData | transactions;
    socket.on("error", () => {});
    send([wire.encodeGreeting({ version, connectionId: 1, capabilities, nonce, plugin: wire.AuthPlugin.cachingSha2 })]);
  }

  const server = createServer(serve).listen(0, HOST);
  own({ release: () => server.close() });
  await once(server, "listening");
  return {
    port: (server.address() as AddressInfo).port,
    version,
    acks,
    commit(events) {
      open.events.push(...events);
      for (const follow of followers) follow(events);
    },
  };
}

export function heartbeatV2Body(name: string, offset: number): Buffer {
  const position = new ByteWriter().lenenc(offset).finish();
  return new ByteWriter().u8(1).lenencBytes(name).u8(2).lenencBytes(position).u8(0).finish();
}

function heartbeat(file: BinlogFile, flags: number): Buffer {
  const header = { serverId: SERVER_ID, logPos: sizeOf(file) };
  return flags & HEARTBEAT_V2
    ? encodeEvent({ ...header, type: EventType.HeartbeatV2 }, heartbeatV2Body(file.name, sizeOf(file)), true)
    : encodeEvent({ ...header, type: EventType.Heartbeat }, Buffer.from(file.name), true);
}

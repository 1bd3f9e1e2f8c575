/**
 * A stand-in for a MySQL 8 or 9 primary, which serves binlog files that real ones wrote. recordings.test.ts holds it
 * to a real one's answers.
 */

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { ByteWriter } from "@binrelay/protocol";
import {
  decodeFormat,
  EventFlag,
  EventType,
  encodeEvent,
  eventBody,
  eventLength,
  flavourOf,
  type GtidState,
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
  readonly uuid?: string;
  /** Which of MySQL's two semi-sync plugins is loaded. */
  readonly semisync?: "source" | "master";
}

export interface ScriptedMysql {
  readonly port: number;
  readonly version: string;
  /** All that clients sent after logging in. */
  readonly commands: Buffer[];
  /** As `file:offset`. */
  readonly acks: string[];
  /** Adds a transaction to the open file, and sends it. */
  commit(events: Buffer[]): void;
}

const SERVER_ID = 1;
const NON_BLOCKING = 0x01;
const HEARTBEAT_V2 = 0x02;
const SEMISYNC = 0xef;
const HEARTBEAT_MS = 100;
const mysql = flavourOf("mysql");

export function splitEvents(file: Buffer): Buffer[] {
  const events: Buffer[] = [];
  for (let at = 4; at < file.length; at += eventLength(file, at))
    events.push(file.subarray(at, at + eventLength(file, at)));
  return events;
}

export const sizeOf = ({ events }: Pick<BinlogFile, "events">): number =>
  events.reduce((sum, { length }) => sum + length, 4);

export const gtidsBefore = ({ events }: Pick<BinlogFile, "events">): GtidState =>
  mysql.decodeGtidList(eventBody(events[1] as Buffer, 0, true));

const rows = (names: string[], values: wire.Value[][]): Buffer[] =>
  wire.encodeResultSet({ columns: names.map((name) => ({ name, type: "text" })), rows: values });
const refusal = (code: number, message: string): Buffer[] => [wire.encodeError({ code, message })];

export async function startScriptedMysql(script: Script): Promise<ScriptedMysql> {
  const open = script.files.at(-1) as BinlogFile;
  const version = decodeFormat(open.events[0] as Buffer).serverVersion;
  const acks: string[] = [];
  const commands: Buffer[] = [];
  const followers = new Set<(events: Buffer[]) => void>();

  const variables = (): Record<string, string> => ({
    version,
    version_comment: "MySQL Community Server - GPL",
    server_id: String(SERVER_ID),
    server_uuid: script.uuid ?? "55778904-0299-11f1-b1b8-4ef0c4956feb",
    log_bin: "ON",
    read_only: "OFF",
    binlog_checksum: "CRC32",
    binlog_format: "ROW",
    character_set_server: "utf8mb4",
    character_set_database: "utf8mb4",
    lower_case_table_names: "0",
    gtid_mode: script.gtidMode,
    gtid_executed: script.gtidExecuted,
    gtid_purged: gtidsBefore(script.files[0] as BinlogFile).toString(),
    ...(script.semisync && { [`rpl_semi_sync_${script.semisync}_enabled`]: "ON" }),
  });

  /** Undefined for what the script does not know. */
  function evaluate(expression: string, session: Map<string, wire.Value>): wire.Value | undefined {
    const text = expression.toLowerCase();
    if (text === "unix_timestamp()") return Math.floor(Date.now() / 1000);
    if (text === "version()") return version;
    if (/^('.*'|\d+)$/.test(text)) return expression.replaceAll("'", "");
    if (!text.startsWith("@@")) return text.startsWith("@") ? (session.get(text) ?? null) : undefined;
    const name = text.replace(/^@@(global\.)?/, "");
    const value = variables()[name];
    // SHOW gives a boolean as a word, and SELECT as a number.
    return name !== "gtid_mode" && (value === "ON" || value === "OFF") ? Number(value === "ON") : value;
  }

  function answer(sql: string, session: Map<string, wire.Value>): Buffer[] {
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
      const asked = Object.entries(variables()).filter(([name]) => !sql.includes("'") || sql.includes(`'${name}'`));
      return rows(["Variable_name", "Value"], asked);
    }
    if (sql.startsWith("SET ")) {
      for (const [, name = "", value = ""] of sql.matchAll(/(?<!@)(@\w+) *= *([^,]+)/g)) {
        session.set(name, evaluate(value, session) ?? null);
      }
      return [wire.encodeOk()];
    }
    if (sql.startsWith("SELECT ")) {
      const names = sql.slice("SELECT ".length).split(/, */);
      const values = names.map((name) => evaluate(name, session));
      const unknown = names.find((_, index) => values[index] === undefined);
      if (unknown === undefined) return rows(names, [values as wire.Value[]]);
      if (/^@@[\w.]+$/.test(unknown)) return refusal(1193, `Unknown system variable '${unknown}'`);
    }
    return refusal(1064, `The script has no answer to ${sql}`);
  }

  function serve(socket: Socket): void {
    const nonce = Buffer.from(randomBytes(10).toString("hex"));
    const session = new Map<string, wire.Value>();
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
      const had = request.gtidSet && mysql.decodeGtidList(request.gtidSet);
      const first =
        had && request.file === ""
          ? script.files.findLastIndex((file) => had.containsAll(gtidsBefore(file)))
          : script.files.findIndex(({ name }) => request.file === "" || name === request.file);
      if (first < 0) {
        send(refusal(1236, "Could not find first log file name in binary log index file"));
        return;
      }
      // The first Rotate precedes any format, so it has a checksum only if the client said that it expects one.
      let checksummed = session.get("@source_binlog_checksum") !== "NONE";
      for (const [index, file] of script.files.slice(first).entries()) {
        const from = index === 0 && !had ? request.offset : 4;
        const rotate = new ByteWriter().u64(from).bytes(file.name).finish();
        const header = { type: EventType.Rotate, serverId: SERVER_ID, flags: EventFlag.artificial };
        sendEvent(encodeEvent(header, rotate, checksummed));
        checksummed = true;
        const [format, ...events] = file.events as [Buffer, ...Buffer[]];
        const firstGtid = events.map((event) => mysql.readGtid(event, 0)).find((gtid) => gtid !== undefined);
        const resumes = from > 4 || (request.file === "" && firstGtid !== undefined && had?.contains(firstGtid));
        sendEvent(resumes ? resumedFormat(format, { keepLogPos: from === 4 }) : withoutInUseFlag(format));
        let [offset, skipping] = [4 + format.length, false];
        for (const event of events) {
          const gtid = mysql.readGtid(event, 0);
          const skips = gtid ? had?.contains(gtid) === true : skipping && event[4] !== EventType.Rotate;
          if (skipping && !skips) sendEvent(heartbeat(file.name, offset, request.flags));
          skipping = skips;
          if (offset >= from && !skips) sendEvent(event);
          offset += event.length;
        }
      }
      if (request.flags & NON_BLOCKING) {
        send([wire.encodeEof()]);
        return;
      }
      const follow = (events: Buffer[]): void => {
        for (const event of events) sendEvent(event, event === events.at(-1));
      };
      const timer = setInterval(() => sendEvent(heartbeat(open.name, sizeOf(open), request.flags)), HEARTBEAT_MS);
      followers.add(follow);
      socket.once("close", () => {
        clearInterval(timer);
        followers.delete(follow);
      });
    }

    onPackets(socket, ({ sequence, payload }) => {
      if (loggedIn) commands.push(payload);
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
        send(answer(payload.toString("utf8", 1), session));
      } else if (payload[0] === wire.Command.binlogDump || payload[0] === wire.Command.binlogDumpGtid) {
        // The plugin of the releases before 8.0.26 knows only the older name.
        const optIns = script.semisync === "source" ? ["replica", "slave"] : ["slave"];
        semisync =
          script.semisync !== undefined && optIns.some((name) => session.get(`@rpl_semi_sync_${name}`) === "1");
        dump(wire.decodeDump(payload));
      } else if (payload[0] === wire.Command.quit) socket.end();
      else send(payload[0] === wire.Command.registerReplica ? [wire.encodeOk()] : refusal(1047, "Unknown command"));
    });

    const { protocol41, secureConnection, pluginAuth, longAuthData, transactions } = wire.Capability;
    const capabilities =
      wire.Capability.mysql | protocol41 | secureConnection | pluginAuth | longAuthData | transactions;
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
    commands,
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

function heartbeat(name: string, offset: number, flags: number): Buffer {
  const header = { serverId: SERVER_ID, logPos: offset };
  return flags & HEARTBEAT_V2
    ? encodeEvent({ ...header, type: EventType.HeartbeatV2 }, heartbeatV2Body(name, offset), true)
    : encodeEvent({ ...header, type: EventType.Heartbeat }, Buffer.from(name), true);
}

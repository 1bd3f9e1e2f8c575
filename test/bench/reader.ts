/** A light replica that shares no code with the relay. It counts what it gets, and throws on a gap. */

import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";

export interface ReaderOptions {
  readonly port: number;
  readonly user: string;
  readonly password: string;
  readonly from: { readonly file: string; readonly offset: number } | { readonly gtids: string };
  readonly tls?: boolean;
  /** Wait for more at the end of the log. */
  readonly live?: boolean;
  readonly semisync?: boolean;
}

const [PROTOCOL_41, SSL, SECURE_CONNECTION, PLUGIN_AUTH] = [0x200, 0x800, 0x8000, 0x80000];
const GTID = 162;

/** A packet's header, the byte before the event, and the event's header as far as its server id. */
const PEEK = 14;

/** All of a process's readers take turns with one buffer. */
const buffer = Buffer.allocUnsafe(1 << 20);

const sha1 = (...parts: Array<Buffer | string>): Buffer =>
  parts.reduce((hash, part) => hash.update(part), createHash("sha1")).digest();

export class Reader {
  transactions = 0;
  bytes = 0;
  /** Called with the server id of each transaction, as it begins to arrive. */
  onTransaction: (serverId: number) => void = () => {};
  /** Settles at EOF. */
  readonly ended: Promise<void>;
  private end: () => void = () => {};
  private socket!: Socket;
  private take: (bytes: Buffer) => void = () => {};
  private nextId = 1;
  /** The rest of a packet that is not looked at, and the start of one that a read cut short. */
  private skip = 0;
  private carried: Buffer | undefined;

  constructor(private readonly options: ReaderOptions) {
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
  }

  async logIn(): Promise<this> {
    const { port, user, password, tls, from, semisync } = this.options;
    const callback = (length: number): boolean => {
      this.take(buffer.subarray(0, length));
      return true;
    };
    // TLS can take over only a socket that has no buffer of its own.
    this.socket = connect({ host: "127.0.0.1", port, noDelay: true, ...(!tls && { onread: { buffer, callback } }) });
    if (tls) this.socket.on("data", (bytes) => this.take(bytes));
    const greeting = await this.reply();
    const at = greeting.indexOf(0, 1) + 5;
    const nonce = Buffer.concat([greeting.subarray(at, at + 8), greeting.subarray(at + 27, at + 39)]);
    const fixed = Buffer.alloc(32);
    fixed.writeUInt32LE(PROTOCOL_41 | SECURE_CONNECTION | PLUGIN_AUTH | (tls ? SSL : 0));
    fixed[8] = 45;
    if (tls) {
      this.send(1, fixed);
      this.socket = connectTls({ socket: this.socket.removeAllListeners("data"), rejectUnauthorized: false });
      await once(
        this.socket.on("data", (bytes) => this.take(bytes)),
        "secureConnect",
      );
    }
    const mask = sha1(nonce, sha1(sha1(password)));
    const proof = sha1(password).map((byte, index) => byte ^ mask[index]);
    this.send(tls ? 2 : 1, fixed, Buffer.from(`${user}\0\x14`), proof, Buffer.from("mysql_native_password\0"));
    await this.reply();
    const state = "gtids" in from ? `, @slave_connect_state = '${from.gtids}'` : "";
    const wishes = `@mariadb_slave_capability = 4, @rpl_semi_sync_slave = ${semisync ? 1 : 0}${state}`;
    this.send(0, Buffer.from(`\x03SET @master_binlog_checksum = 'CRC32', ${wishes}`));
    await this.reply();
    return this;
  }

  /** With `take`, the stream goes there and is not counted. */
  dump(serverId: number, take = (bytes: Buffer): void => this.count(bytes)): void {
    const { from, live } = this.options;
    const { file, offset } = "gtids" in from ? { file: "", offset: 4 } : from;
    const command = Buffer.alloc(11);
    command[0] = 0x12;
    command.writeUInt32LE(offset, 1);
    command.writeUInt16LE(live ? 2 : 3, 5);
    command.writeUInt32LE(serverId, 7);
    this.take = take;
    this.send(0, command, Buffer.from(file));
  }

  write(packet: Buffer): void {
    this.socket.write(packet);
  }

  stall(): void {
    this.socket.pause();
  }

  close(): void {
    this.take = () => {};
    this.socket.destroy();
  }

  private send(id: number, ...parts: Uint8Array[]): void {
    const packet = Buffer.concat([Buffer.alloc(4, id), ...parts]);
    packet.writeUIntLE(packet.length - 4, 0, 3);
    this.write(packet);
  }

  /** Replies before the dump are small enough to come in one read. */
  private reply(): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.take = (bytes) =>
        bytes[4] === 0xff ? reject(new Error(String(bytes))) : resolve(Buffer.from(bytes.subarray(4)));
    });
  }

  private count(read: Buffer): void {
    this.bytes += read.length;
    let at = this.skip;
    if (this.carried !== undefined) {
      const joined = Buffer.concat([this.carried, read.subarray(0, PEEK)]);
      const length = this.packet(joined, 0);
      at = length - this.carried.length;
      this.carried = length === 0 ? joined : undefined;
      if (length === 0) return;
    }
    while (at < read.length) {
      const length = this.packet(read, at);
      if (length === 0) {
        this.carried = Buffer.from(read.subarray(at));
        at = read.length;
      }
      at += length;
    }
    this.skip = at - read.length;
  }

  /** The packet's whole length, or 0 if too little of it is there to tell what it is. */
  private packet(bytes: Buffer, at: number): number {
    if (at + PEEK > bytes.length && bytes[at + 4] !== 0xfe) return 0;
    if (bytes[at + 3] !== (this.nextId++ & 0xff)) throw new Error("A packet is missing or out of order");
    if (bytes[at + 4] === 0xff) throw new Error(`The dump failed: ${bytes.subarray(at + 13, at + 500)}`);
    if (bytes[at + 4] === 0xfe) this.end();
    else if (bytes[at + 9] === GTID) {
      this.transactions++;
      this.onTransaction(bytes.readUInt32LE(at + 10));
    }
    return 4 + (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16));
  }
}

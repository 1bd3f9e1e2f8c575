/** A TCP proxy that breaks a link at an exact byte. */

import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { own } from "./cleanup.ts";
import { freePort, HOST } from "./ports.ts";
import { type Endpoint, sourceUrl } from "./sql.ts";

/** `down` is from the target to the client, as a binlog flows; `up` is the way of commands and acks. */
export type Direction = "down" | "up";

export interface TcpProxy extends Endpoint {
  readonly url: string;
  /** Bytes passed on so far, over all links. */
  readonly bytes: Readonly<Record<Direction, number>>;
  /** Links accepted so far. */
  connections(): number;
  /** When each was accepted, on `performance.now()`'s clock. */
  readonly acceptedAt: readonly number[];
  /** Closes every link now. */
  cut(): void;
  /** Closes the first link to pass `bytes` more. Each link is counted by itself. Resolves when it has. */
  cutAfter(bytes: number, direction?: Direction): Promise<void>;
  /** Leaves every present link open and silent, both ways. New links work. */
  freeze(): void;
  /** Leaves the first link to pass `bytes` more open and silent in that direction. Resolves when it has. */
  freezeAfter(bytes: number, direction?: Direction): Promise<void>;
  /** The same, for the link that next brings `marker` down in one read, once `bytes` more have followed it. */
  freezePast(marker: Buffer, bytes: number): Promise<void>;
  /** Lets frozen links go on where they stopped. */
  thaw(): void;
  /** Flips the bits of the byte that follows the next `bytes` on one link. Resolves when it has. */
  corruptAfter(bytes: number, direction?: Direction): Promise<void>;
  /** Where new links lead; to several targets, in turn. With undefined they are closed at once. */
  pointAt(...targets: Array<Endpoint | undefined>): void;
}

interface Fault {
  readonly action: "cut" | "freeze" | "corrupt";
  /** How many bytes of the chunk come before the fault. More than it has, if the fault is not in it. */
  readonly within: (chunk: Buffer, from: Socket) => number;
  readonly done: () => void;
}

export async function startProxy(initial: Endpoint): Promise<TcpProxy> {
  let targets: Array<Endpoint | undefined> = [initial];
  const acceptedAt: number[] = [];
  const bytes = { down: 0, up: 0 };
  const faults: Partial<Record<Direction, Fault>> = {};
  const sockets = new Set<Socket>();
  const frozen = new Set<Socket>();

  function freeze(socket: Socket): void {
    frozen.add(socket.pause());
  }

  function forward(from: Socket, to: Socket, direction: Direction): void {
    const pass = (chunk: Buffer): void => {
      bytes[direction] += chunk.length;
      if (!to.write(chunk)) from.pause();
    };
    sockets.add(from);
    to.on("drain", () => frozen.has(from) || from.resume());
    // A reset is followed by "close", which passes it on.
    from.on("error", () => {});
    from.on("close", () => {
      sockets.delete(from);
      if (!frozen.has(from)) to.end();
    });
    from.on("data", (chunk: Buffer) => {
      const fault = faults[direction];
      const before = fault ? fault.within(chunk, from) : Number.POSITIVE_INFINITY;
      if (!fault || before > chunk.length - (fault.action === "corrupt" ? 1 : 0)) return pass(chunk);

      delete faults[direction];
      if (fault.action === "corrupt") chunk.writeUInt8(chunk.readUInt8(before) ^ 0xff, before);
      pass(fault.action === "corrupt" ? chunk : chunk.subarray(0, before));
      if (fault.action === "cut") from.destroy();
      if (fault.action === "freeze") {
        freeze(from);
        from.unshift(chunk.subarray(before));
      }
      fault.done();
    });
  }

  const server = createServer({ noDelay: true }, (client) => {
    const target = targets[acceptedAt.length % targets.length];
    acceptedAt.push(performance.now());
    if (!target) return void client.destroy();
    const upstream = connect({ host: HOST, port: target.port, noDelay: true });
    forward(client, upstream, "up");
    forward(upstream, client, "down");
  });
  const port = await freePort();
  await once(server.listen(port, HOST), "listening");

  function cut(): void {
    frozen.clear();
    for (const socket of sockets) socket.destroy();
  }
  own({
    release: () => {
      server.close();
      cut();
    },
  });

  const schedule =
    (action: Fault["action"]) =>
    (count: number, direction: Direction = "down"): Promise<void> =>
      new Promise((done) => {
        const left = new Map<Socket, number>();
        const within = (chunk: Buffer, from: Socket): number => {
          const before = left.get(from) ?? count;
          left.set(from, before - chunk.length);
          return before;
        };
        faults[direction] = { action, within, done };
      });

  return {
    port,
    url: sourceUrl({ port }),
    bytes,
    connections: () => acceptedAt.length,
    acceptedAt,
    cut,
    cutAfter: schedule("cut"),
    freezeAfter: schedule("freeze"),
    freezePast: (marker, count) =>
      new Promise((done) => {
        const within = (chunk: Buffer): number =>
          chunk.includes(marker) ? chunk.indexOf(marker) + marker.length + count : Number.POSITIVE_INFINITY;
        faults.down = { action: "freeze", within, done };
      }),
    corruptAfter: schedule("corrupt"),
    freeze: () => sockets.forEach(freeze),
    thaw() {
      for (const socket of frozen) socket.resume();
      frozen.clear();
    },
    pointAt(...next) {
      targets = next;
    },
  };
}

/** A disk in memory that keeps apart what was written and what was synced, and can fail or lose power. */

import { basename, dirname } from "node:path";
import type { Disk } from "../index.ts";

type Random = (below: number) => number;

const SECTOR = 512;

class File {
  data = Buffer.alloc(0);
  durable = Buffer.alloc(0);
  /** The last few contents since the last sync. The kernel may have stored any sector of any of them. */
  unsynced: Buffer[] = [];
  /** A failed sync drops the dirty pages: they read as before, but no later sync writes them. */
  lost: [number, number] | undefined;

  change(data: Buffer) {
    this.data = data;
    this.unsynced = [...this.unsynced.slice(-7), data];
  }

  /** The size, and then each sector by itself, is that of the last sync or of any moment since. */
  losePower(random: Random) {
    const versions = [this.durable, ...this.unsynced];
    const pick = () => (random(2) ? this.data : versions[random(versions.length)]);
    if (this.unsynced.length > 0 && random(4) > 0) {
      const stored = Buffer.alloc(random(4) > 0 ? pick().length : this.sizeBetween(random));
      for (let at = 0; at < stored.length; at += SECTOR)
        stored.set(
          pick()
            .subarray(0, stored.length)
            .subarray(at, at + SECTOR),
          at,
        );
      this.durable = stored;
    }
    this.data = Buffer.from(this.durable);
    this.unsynced = [];
    this.lost = undefined;
  }

  private sizeBetween(random: Random) {
    const [low, high] = [this.durable.length, this.data.length].sort((a, b) => a - b);
    return low + random(high - low + 1);
  }
}

class Directory {
  entries = new Map<string, File | Directory>();
  durable = new Map<string, File | Directory>();
}

const failure = (code) => Object.assign(new Error(`${code}: injected`), { code });

export class FragileDisk implements Disk {
  private root = new Directory();
  /** Counts down with each operation that changes something; at zero, `fault` happens. */
  fuse = Number.POSITIVE_INFINITY;
  /** `die` fails that operation and all after it, as if the process had gone; the others fail that one. */
  fault: "die" | "ENOSPC" | "EIO" = "die";
  dead = false;

  private tick(partly?: () => void) {
    if (this.dead) throw failure("EDEAD");
    if (--this.fuse !== 0) return;
    partly?.();
    this.dead = this.fault === "die";
    throw failure(this.dead ? "EDEAD" : this.fault);
  }

  private find(path, view: "entries" | "durable" = "entries") {
    return path.split("/").reduce((node, name) => (name ? node?.[view].get(name) : node), this.root);
  }

  private need(path) {
    const node = this.find(path);
    if (!node) throw failure("ENOENT");
    return node;
  }

  /** What is certain to be there after a power cut. */
  durableBytes(path): Buffer {
    return this.find(path, "durable")?.durable ?? Buffer.alloc(0);
  }

  /** The next process finds what the last one wrote, synced or not. */
  restart() {
    this.dead = false;
    this.fuse = Number.POSITIVE_INFINITY;
  }

  /** Each unsynced entry may or may not survive; so may each sector of unsynced data, in any order. */
  losePower(random: Random) {
    const settle = (node) => {
      if (node instanceof File) return node.losePower(random);
      for (const name of new Set([...node.entries.keys(), ...node.durable.keys()])) {
        const entry = (random(2) ? node.entries : node.durable).get(name);
        if (entry) node.durable.set(name, entry);
        else node.durable.delete(name);
      }
      node.entries = new Map(node.durable);
      for (const child of node.entries.values()) settle(child);
    };
    settle(this.root);
    this.restart();
  }

  isDirectory = (path) => this.find(path) instanceof Directory;

  list = (directory) => [...(this.find(directory)?.entries.keys() ?? [])];

  stat = (path) => this.find(path) && { size: this.find(path).data?.length ?? 0, modifiedAt: 0 };

  read = (path, offset, length) => Buffer.from(this.need(path).data.subarray(offset, offset + length));

  readInBackground = async (path, offset, length) => this.read(path, offset, length);

  open = (path, mode) => {
    if (mode === "create") {
      this.tick();
      if (this.find(path)) Object.assign(this.need(path), { lost: undefined }).change(Buffer.alloc(0));
      else this.need(dirname(path)).entries.set(basename(path), new File());
    }
    const file: File = this.need(path);
    const put = (bytes, offset) => {
      file.change(Buffer.concat([file.data], Math.max(file.data.length, offset + bytes.length)));
      file.data.set(bytes, offset);
    };
    const sync = () => {
      this.tick(() => {
        if (this.fault !== "die")
          file.lost = [Math.min(file.durable.length, file.lost?.[0] ?? Infinity), file.data.length];
      });
      file.durable = Buffer.from(file.data);
      file.unsynced = [];
      if (file.lost) file.durable.fill(0, ...file.lost.map((at) => Math.min(at, file.data.length)));
    };
    return {
      write: (bytes, offset) => {
        this.tick(() => put(bytes.subarray(0, bytes.length >> 1), offset));
        put(bytes, offset);
        if (file.lost && offset <= file.lost[0]) file.lost[0] = Math.max(file.lost[0], offset + bytes.length);
      },
      truncate: (size) => {
        this.tick();
        file.change(file.data.subarray(0, size));
        if (file.lost) file.lost = size > file.lost[0] ? [file.lost[0], Math.min(size, file.lost[1])] : undefined;
      },
      sync,
      syncInBackground: async () => sync(),
      close: () => {},
    };
  };

  makeDirectory = (path) => {
    this.tick();
    this.need(dirname(path)).entries.set(basename(path), new Directory());
  };

  rename = (from, to) => {
    this.tick();
    this.need(dirname(to)).entries.set(basename(to), this.need(from));
    this.need(dirname(from)).entries.delete(basename(from));
  };

  remove = (path) => {
    this.tick();
    this.find(dirname(path))?.entries.delete(basename(path));
  };

  removeInBackground = async (path) => this.remove(path);

  syncDirectoryInBackground = async (path) => this.syncDirectory(path);

  syncDirectory = (path) => {
    this.tick();
    this.need(path).durable = new Map(this.need(path).entries);
  };
}

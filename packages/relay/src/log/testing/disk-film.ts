/** Records every state that a disk goes through, so that a reader can be run against a writer in any interleaving. */

import { join } from "node:path";
import type { Disk } from "../index.ts";
import { FragileDisk } from "./fragile-disk.ts";

const CHANGES = ["makeDirectory", "rename", "remove", "removeInBackground"];

/** `disk` is for the writer. `frames` gets a copy of it after each change, and in the middle of each write. */
export function filmDisk(): { disk: Disk; frames: Disk[] } {
  const real = new FragileDisk();
  const frames = [];
  const shoot = () => {
    const copy = new FragileDisk();
    const copyFolder = (folder) => {
      for (const path of real.list(folder).map((name) => join(folder, name))) {
        if (real.isDirectory(path)) {
          copy.makeDirectory(path);
          copyFolder(path);
        } else copy.open(path, "create").write(real.read(path, 0, Infinity), 0);
      }
    };
    copyFolder("/");
    frames.push(copy);
  };
  const filmed =
    (change) =>
    (...args) => {
      const result = change(...args);
      shoot();
      return result;
    };
  const open = filmed((path, mode) => {
    const file = real.open(path, mode);
    const write = (bytes, offset) => {
      filmed(file.write)(bytes.subarray(0, bytes.length >> 1), offset);
      filmed(file.write)(bytes, offset);
    };
    return { ...file, write, truncate: filmed(file.truncate) };
  });
  return { disk: { ...real, ...Object.fromEntries(CHANGES.map((name) => [name, filmed(real[name])])), open }, frames };
}

/** A disk to read, which shows the frame that `advance` names before each operation. */
export function replay(frames: Disk[], advance: () => number): Disk {
  const shown =
    (name) =>
    (...args) =>
      frames[Math.min(advance(), frames.length - 1)][name](...args);
  return {
    ...frames[0],
    ...Object.fromEntries(["list", "stat", "read", "readInBackground"].map((n) => [n, shown(n)])),
  };
}

/** The file operations that a log's guarantees rest on, behind an interface so that tests can cut the power. */

import * as fs from "node:fs";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { ProtocolError } from "@binrelay/protocol";
import { Context, Effect } from "effect";
import { LogError } from "./log.ts";

type Allocate = (length: number) => Buffer;

export interface DiskFile {
  /** Writes all of `bytes`, or throws. */
  write(bytes: Buffer, offset: number): void;
  truncate(size: number): void;
  /** Makes the file's bytes and size durable, but not its name. */
  sync(): void;
  syncInBackground(): Promise<void>;
  close(): void;
}

/** Every method throws what the operating system reports. */
export interface Disk {
  /** Empty if there is no such directory. */
  list(directory: string): ReadonlyArray<string>;
  stat(path: string): { readonly size: number; readonly modifiedAt: number } | undefined;
  /** Shorter than `length` only at the end of the file. */
  read(path: string, offset: number, length: number, allocate?: Allocate): Buffer;
  readInBackground(path: string, offset: number, length: number, allocate?: Allocate): Promise<Buffer>;
  /** For writing. `create` makes the file, or empties it. */
  open(path: string, mode: "create" | "existing"): DiskFile;
  makeDirectory(path: string): void;
  rename(from: string, to: string): void;
  /** A file, or a directory with all in it. Nothing there is no error. */
  remove(path: string): void;
  /** For a large file, whose blocks can take a second to free. */
  removeInBackground(path: string): Promise<void>;
  /** Makes the directory's entries durable. */
  syncDirectory(path: string): void;
  syncDirectoryInBackground(path: string): Promise<void>;
}

/** Binlogs hold every row, so others get no access. */
const FILE_MODE = 0o640;
const DIRECTORY_MODE = 0o750;

const fdatasync = promisify(fs.fdatasync);

const withDescriptor = <A>(path: string, use: (fd: number) => A): A => {
  const fd = fs.openSync(path, "r");
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
};

const nodeDisk: Disk = {
  list: (directory) => (fs.existsSync(directory) ? fs.readdirSync(directory) : []),
  stat: (path) => {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    return stats && { size: stats.size, modifiedAt: stats.mtimeMs };
  },
  read: (path, offset, length, allocate = Buffer.allocUnsafe) =>
    withDescriptor(path, (fd) => {
      const bytes = allocate(length);
      return bytes.subarray(0, fs.readSync(fd, bytes, 0, length, offset));
    }),
  readInBackground: (path, offset, length, allocate = Buffer.allocUnsafe) =>
    new Promise((resolve, reject) => {
      const bytes = allocate(length);
      const fd = fs.openSync(path, "r");
      fs.read(fd, bytes, 0, length, offset, (error, read) => {
        fs.closeSync(fd);
        if (error) reject(error);
        else resolve(bytes.subarray(0, read));
      });
    }),
  open: (path, mode) => {
    const fd = fs.openSync(path, mode === "create" ? "w" : "r+", FILE_MODE);
    return {
      write: (bytes, offset) => {
        for (let done = 0; done < bytes.length; )
          done += fs.writeSync(fd, bytes, done, bytes.length - done, offset + done);
      },
      truncate: (size) => fs.ftruncateSync(fd, size),
      sync: () => fs.fdatasyncSync(fd),
      syncInBackground: () => fdatasync(fd),
      close: () => fs.closeSync(fd),
    };
  },
  makeDirectory: (path) => fs.mkdirSync(path, { mode: DIRECTORY_MODE }),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { force: true, recursive: true }),
  removeInBackground: (path) => fs.promises.rm(path, { force: true }),
  syncDirectory: (path) => withDescriptor(path, fs.fsyncSync),
  syncDirectoryInBackground: async (path) => {
    const directory = await fs.promises.open(path, "r");
    await directory.sync().finally(() => directory.close());
  },
};

/** For a worker thread, which can afford to wait. That leaves Node's thread pool, shared by all threads, to the mirror. */
export const blockingDisk: Disk = {
  ...nodeDisk,
  readInBackground: async (...args) => nodeDisk.read(...args),
  open: (path, mode) => {
    const file = nodeDisk.open(path, mode);
    return { ...file, syncInBackground: async () => file.sync() };
  },
  syncDirectoryInBackground: async (path) => nodeDisk.syncDirectory(path),
};

export const Disk: Context.Reference<Disk> = Context.Reference<Disk>("binrelay/Disk", { defaultValue: () => nodeDisk });

export const withFile = (
  disk: Disk,
  path: string,
  mode: "create" | "existing",
  use: (file: DiskFile) => void,
): void => {
  const file = disk.open(path, mode);
  try {
    use(file);
  } finally {
    file.close();
  }
};

/** One whole version of the file, even if another process replaces it meanwhile. Undefined if there is none. */
export const readText = (disk: Disk, path: string): string | undefined => {
  const stats = disk.stat(path);
  if (stats === undefined) return undefined;
  try {
    for (let length = stats.size + 1; ; length *= 2) {
      const bytes = disk.read(path, 0, length);
      if (bytes.length < length) return bytes.toString();
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
};

/** After a crash the file holds all of the old text or all of the new. */
export const writeAtomically = (disk: Disk, path: string, text: string): void => {
  const temporary = `${path}.tmp`;
  disk.remove(temporary);
  withFile(disk, temporary, "create", (file) => {
    file.write(Buffer.from(text), 0);
    file.sync();
  });
  disk.rename(temporary, path);
  disk.syncDirectory(dirname(path));
};

/** As `writeAtomically`, without waiting for the disk on the event loop. */
export const writeAtomicallyInBackground = async (disk: Disk, path: string, text: string): Promise<void> => {
  const temporary = `${path}.tmp`;
  disk.remove(temporary);
  const file = disk.open(temporary, "create");
  try {
    file.write(Buffer.from(text), 0);
    await file.syncInBackground();
  } finally {
    file.close();
  }
  disk.rename(temporary, path);
  await disk.syncDirectoryInBackground(dirname(path));
};

/** How a directory that is not the relay's own refuses to be synced. */
const FOREIGN = new Set(["EACCES", "EPERM", "EINVAL", "EROFS"]);

/** Makes the directory and any missing parents durable, even those that a killed process made and did not sync. */
export const ensureDirectory = (disk: Disk, path: string): void => {
  const parent = dirname(path);
  if (parent === path) return;
  ensureDirectory(disk, parent);
  const existed = disk.stat(path) !== undefined;
  if (!existed) disk.makeDirectory(path);
  try {
    disk.syncDirectory(parent);
  } catch (error) {
    if (!existed || !FOREIGN.has((error as NodeJS.ErrnoException).code ?? "")) throw error;
  }
};

/** Throws again what is neither the disk's fault nor the file's. */
export const toLogError = (cause: unknown, path: string): LogError => {
  if (cause instanceof LogError) return cause;
  if (cause instanceof ProtocolError) return new LogError({ reason: "damaged", message: `${path}: ${cause.message}` });
  if (!(cause instanceof Error && "code" in cause)) throw cause;
  const message = "path" in cause ? cause.message : `${path}: ${cause.message}`;
  return new LogError({ reason: cause.code === "ENOENT" ? "missing" : "disk", message });
};

/** Runs file operations on `path`. */
export const onDisk = <A>(path: string, run: () => A): Effect.Effect<A, LogError> =>
  Effect.try({ try: run, catch: (cause) => toLogError(cause, path) });

export const inBackground = <A>(path: string, run: () => Promise<A>): Effect.Effect<A, LogError> =>
  Effect.tryPromise({ try: run, catch: (cause) => toLogError(cause, path) });

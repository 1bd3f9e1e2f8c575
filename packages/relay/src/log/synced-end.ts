/**
 * How far a log is known to have been synced, kept in its folder's `synced` file. After a power cut this tells pages
 * that never reached the disk from damage to pages that did. The note is written after each sync of the log and is
 * not itself synced each time, so it can be behind the truth but never ahead of it.
 */

import { join } from "node:path";
import { crc32 } from "node:zlib";
import { type Disk, type DiskFile, readText } from "./disk.ts";
import type { LogFile, Position } from "./log.ts";

const NAME = "synced";

/** Every note has the same length, so that one overwrites the last inside a single sector. */
const encode = (fileNumber: number, offset: number): string => {
  const fields = ` ${String(fileNumber).padStart(16, "0")} ${String(offset).padStart(16, "0")}\n`;
  return crc32(fields).toString(16).padStart(8, "0") + fields;
};

/** Undefined if the log in `directory` has no intact note. */
export const readSyncedEnd = (
  disk: Disk,
  directory: string,
): { readonly fileNumber: number; readonly offset: number } | undefined => {
  const text = readText(disk, join(directory, NAME)) ?? "";
  const [, fileNumber = 0, offset = 0] = text.split(" ").map(Number);
  return text === encode(fileNumber, offset) ? { fileNumber, offset } : undefined;
};

/** How much of `file` is known to have been synced; undefined if the log in `directory` has no intact note. */
export const syncedLength = (disk: Disk, directory: string, file: LogFile): number | undefined => {
  const end = readSyncedEnd(disk, directory);
  if (end === undefined) return undefined;
  if (end.fileNumber === file.number) return end.offset;
  return end.fileNumber < file.number ? 0 : (disk.stat(file.path)?.size ?? 0);
};

/** Writes the note. Every method throws what the disk reports. */
export class SyncedEnd {
  private handle: DiskFile | undefined;
  private pending: Position | undefined;

  constructor(
    private readonly disk: Disk,
    private readonly directory: string,
  ) {}

  note({ file, offset }: Position): void {
    this.pending = undefined;
    const line = Buffer.from(encode(file.number, offset));
    if (this.handle === undefined) this.handle = this.start(line);
    else this.handle.write(line, 0);
  }

  /**
   * Lets an acknowledgement go first. The note is written before the event loop turns. The first note does not wait:
   * until it is written, the one on disk may be ahead of the log.
   */
  noteSoon(end: Position): void {
    if (this.handle === undefined) {
      this.note(end);
      return;
    }
    if (this.pending === undefined) queueMicrotask(this.notePending);
    this.pending = end;
  }

  private readonly notePending = (): void => {
    try {
      if (this.pending !== undefined) this.note(this.pending);
    } catch {
      // The note may be behind. A disk that cannot take it will fail the next append.
    }
  };

  sync(): void {
    this.handle?.sync();
  }

  close(): void {
    this.notePending();
    this.handle?.close();
  }

  /** The first note is made durable at once, since the one it replaces may be ahead of a file that was cut by hand. */
  private start(line: Buffer): DiskFile {
    const path = join(this.directory, NAME);
    const handle = this.disk.open(path, this.disk.stat(path)?.size === line.length ? "existing" : "create");
    try {
      handle.write(line, 0);
      handle.sync();
      this.disk.syncDirectory(this.directory);
    } catch (error) {
      handle.close();
      throw error;
    }
    return handle;
  }
}

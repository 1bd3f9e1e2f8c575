/** Which files a log has: its folders, each with an `index` of names and a `timeline.json`. */

import { dirname, join } from "node:path";
import { type FlavourName, filesBetween, flavourOf, type GtidState, parseFileName } from "@binrelay/protocol/binlog";
import { Schema, Semaphore } from "effect";
import { Continuity } from "./continuity.ts";
import type { ContinuityRecord } from "./continuity-record.ts";
import { type Disk, ensureDirectory, readText, writeAtomically, writeAtomicallyInBackground } from "./disk.ts";
import { jsonText, readJson, writeJson } from "./json-file.ts";
import { LogError, type LogFile, type Timeline } from "./log.ts";
import { marksPath } from "./marks.ts";
import { Listeners } from "./store.ts";

export type LogKind = "mirror" | "feed";

const TimelineRecord = Schema.Struct({
  flavour: Schema.Literals(["mariadb", "mysql"]),
  inherited: Schema.NullOr(Schema.String),
  /** One file and its number; the others are counted from it along the index. */
  anchor: Schema.Struct({ name: Schema.String, number: Schema.Int }),
});

interface Opening {
  readonly flavour: FlavourName;
  readonly inherited: GtidState | undefined;
  readonly continuity: ContinuityRecord;
}

const INDEX = "index";
const RECORD = "timeline.json";

class Folder implements Timeline {
  readonly inherited: GtidState | undefined;
  readonly continuity: Continuity;
  files: ReadonlyArray<LogFile> = [];

  constructor(
    disk: Disk,
    readonly number: number,
    readonly directory: string,
    public record: typeof TimelineRecord.Type,
  ) {
    const flavour = flavourOf(record.flavour);
    this.inherited = record.inherited === null ? undefined : flavour.parseGtids(record.inherited);
    this.continuity = new Continuity(disk, directory, flavour);
  }

  get unlogged(): GtidState | undefined {
    return this.continuity.unlogged;
  }

  get lastName(): string {
    return this.files.at(-1)?.name ?? this.record.anchor.name;
  }

  file(name: string, number: number): LogFile {
    return { number, name, path: join(this.directory, name), timeline: this };
  }
}

const indexText = (files: ReadonlyArray<LogFile>): string => files.map((file) => `${file.name}\n`).join("");

const numberOf = (name: string): number => parseFileName(name)?.number ?? 0;

/** The index, followed by any later file that a crash kept out of it. Without an index, every binlog file there. */
const listNames = (disk: Disk, directory: string, present: ReadonlySet<string>): Array<string> => {
  const listed = (readText(disk, join(directory, INDEX)) ?? "").split("\n").filter(parseFileName);
  const known = new Set(listed);
  const last = listed.at(-1);
  const later = [...present].filter(
    (name) => !known.has(name) && parseFileName(name) && (last === undefined || (filesBetween(last, name) ?? 1) > 0),
  );
  return [...listed, ...later.sort((a, b) => numberOf(a) - numberOf(b))];
};

const loadFolder = (disk: Disk, directory: string, number: number): Folder | undefined => {
  const present = new Set(disk.list(directory));
  const names = listNames(disk, directory, present);
  const record = readJson(disk, join(directory, RECORD), TimelineRecord);
  if (record === undefined) {
    if (names.length === 0) return undefined;
    const message = `${join(directory, RECORD)} is missing; restore it from a backup`;
    throw new LogError({ reason: "damaged", message });
  }
  const folder = new Folder(disk, number, directory, record);
  folder.continuity.load();
  const { anchor } = record;
  const anchored = names.indexOf(anchor.name);
  const first = anchor.number - (anchored >= 0 ? anchored : numberOf(anchor.name) - numberOf(names[0] ?? ""));
  // A purge removes files before it rewrites the index.
  const oldest = names.findIndex((name) => present.has(name));
  folder.files = oldest < 0 ? [] : names.map((name, index) => folder.file(name, first + index)).slice(oldest);
  return folder;
};

const folderName = (timeline: number): string => String(timeline).padStart(4, "0");

export interface AdoptedTimeline {
  readonly timeline: Timeline;
  readonly flavour: FlavourName;
  /** The number of its last file. */
  readonly lastNumber: number;
}

/** Makes the folder of a mirror's timeline as it is once its files are purged, and gives its path. */
export const writeTimeline = (
  disk: Disk,
  mirror: string,
  { timeline, flavour, lastNumber }: AdoptedTimeline,
): string => {
  const directory = join(mirror, folderName(timeline.number));
  const anchor = { name: timeline.lastName, number: lastNumber };
  ensureDirectory(disk, directory);
  new Continuity(disk, directory, flavourOf(flavour)).reset(timeline.continuity.record);
  writeJson(disk, join(directory, RECORD), { flavour, inherited: timeline.inherited?.toString() ?? null, anchor });
  return directory;
};

/** Every method throws what the disk throws, and changes its lists only once the disk agrees. */
export class Catalog {
  readonly timelines: Array<Folder>;
  files: ReadonlyArray<LogFile> = [];
  /** Held by whoever rewrites an index: the writer for a new file, and a purge. */
  readonly indexing: Semaphore.Semaphore = Semaphore.makeUnsafe(1);
  readonly changes: Listeners = new Listeners();
  private byNumber = new Map<number, LogFile>();
  /** The files numbered below this have been removed, or are being removed. */
  private firstShown = 0;
  private unsyncedRemoval: string | undefined;

  constructor(
    private readonly disk: Disk,
    private readonly directory: string,
    private readonly kind: LogKind,
  ) {
    const numbers = kind === "feed" ? [1] : disk.list(directory).filter((name) => /^\d{4,}$/.test(name));
    this.timelines = numbers
      .map(Number)
      .sort((a, b) => a - b)
      .flatMap((number) => loadFolder(disk, this.directoryOf(number), number) ?? []);
    while (this.timelines.at(-1)?.files.length === 0) this.timelines.pop();
    this.refresh();
  }

  file(number: number): LogFile | undefined {
    return this.byNumber.get(number);
  }

  /** Where the next file goes, in a new timeline if `opening` says so. The caller writes it, then calls `add`. */
  prepare(name: string, firstNumber: number, opening?: Opening): LogFile {
    const number = (this.files.at(-1)?.number ?? firstNumber - 1) + 1;
    const current = this.timelines.at(-1);
    if (current !== undefined && opening === undefined) return current.file(name, number);
    if (opening === undefined) throw new RangeError("a log's first file must open a timeline");
    const timeline = (current?.number ?? 0) + 1;
    const record = {
      flavour: opening.flavour,
      inherited: opening.inherited?.toString() ?? null,
      anchor: { name, number },
    };
    const folder = new Folder(this.disk, timeline, this.directoryOf(timeline), record);
    ensureDirectory(this.disk, folder.directory);
    this.writeIndex(folder, []);
    folder.continuity.reset(opening.continuity);
    writeJson(this.disk, join(folder.directory, RECORD), record);
    return folder.file(name, number);
  }

  amend(timeline: Timeline, change: ContinuityRecord): void {
    (timeline as Folder).continuity.amend(change);
    this.changes.notify();
  }

  add(file: LogFile): void {
    const folder = file.timeline as Folder;
    // The file's own entry must be durable before an index names it.
    this.disk.syncDirectory(folder.directory);
    this.writeIndex(folder, [...folder.files, file]);
    if (this.timelines.at(-1) !== folder) this.timelines.push(folder);
    this.refresh();
  }

  /** Forgets and removes the last file, and its timeline if it was the only one. */
  dropLast(): void {
    const folder = this.timelines.at(-1);
    const file = folder?.files.at(-1);
    if (folder === undefined || file === undefined) return;
    this.writeIndex(folder, folder.files.slice(0, -1));
    this.removeFile(file);
    if (folder.files.length === 0) this.timelines.pop();
    this.refresh();
  }

  /** Makes what was found on opening durable: a killed process may have left it in the page cache alone. */
  settle(): void {
    const folder = this.timelines.at(-1);
    if (folder === undefined) return;
    const indexed = readText(this.disk, join(folder.directory, INDEX))?.endsWith(`${folder.lastName}\n`);
    ensureDirectory(this.disk, folder.directory);
    this.disk.syncDirectory(folder.directory);
    if (!indexed) this.writeIndex(folder, folder.files);
  }

  /**
   * Removes the oldest file from the disk. Readers stop seeing it at once, and see it again if it cannot be removed.
   * The index names it until `forgetRemoved`, so that a full disk is freed before anything is written to it.
   */
  async removeOldest(): Promise<void> {
    const [file] = this.files;
    if (file === undefined) return;
    const folder = file.timeline as Folder;
    this.showFrom(file.number + 1);
    try {
      // The anchor is all that a purged timeline has left to show its last name.
      if (file === folder.files.at(-1)) await this.anchorAt(folder, file);
      await this.disk.removeInBackground(marksPath(file));
      await this.disk.removeInBackground(file.path);
    } catch (error) {
      this.showFrom(file.number);
      throw error;
    }
    this.unsyncedRemoval = folder.directory;
  }

  /** Call after each removal and before the next, so that a power loss leaves no gap among the files that remain. */
  async syncRemoval(): Promise<void> {
    if (this.unsyncedRemoval !== undefined) await this.disk.syncDirectoryInBackground(this.unsyncedRemoval);
    this.unsyncedRemoval = undefined;
  }

  /** Takes the removed files out of the indexes. Hold `indexing` meanwhile. */
  async forgetRemoved(): Promise<void> {
    for (const folder of this.timelines) {
      const kept = folder.files.filter((file) => file.number >= this.firstShown);
      if (kept.length === folder.files.length) continue;
      if (kept[0] !== undefined) await this.anchorAt(folder, kept[0]);
      await writeAtomicallyInBackground(this.disk, join(folder.directory, INDEX), indexText(kept));
      folder.files = kept;
    }
  }

  private async anchorAt(folder: Folder, { name, number }: LogFile): Promise<void> {
    const record = { ...folder.record, anchor: { name, number } };
    await writeAtomicallyInBackground(this.disk, join(folder.directory, RECORD), jsonText(record));
    folder.record = record;
  }

  private showFrom(number: number): void {
    this.firstShown = number;
    this.refresh();
  }

  private directoryOf(timeline: number): string {
    return this.kind === "feed" ? this.directory : join(this.directory, folderName(timeline));
  }

  private removeFile(file: LogFile): void {
    this.disk.remove(marksPath(file));
    this.disk.remove(file.path);
    this.disk.syncDirectory(dirname(file.path));
  }

  private writeIndex(folder: Folder, files: ReadonlyArray<LogFile>): void {
    writeAtomically(this.disk, join(folder.directory, INDEX), indexText(files));
    folder.files = files;
  }

  private refresh(): void {
    this.files = this.timelines.flatMap((folder) => folder.files).filter((file) => file.number >= this.firstShown);
    this.byNumber = new Map(this.files.map((file) => [file.number, file]));
    this.changes.notify();
  }
}

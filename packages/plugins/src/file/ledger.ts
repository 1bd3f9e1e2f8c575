/**
 * The file sink's commits: numbered entries in a hidden folder. Linking an entry into place is the commit point. A link
 * fails if the name exists, so of two writers only one gets each number.
 */

import { link, mkdir, open, readdir, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { Schema } from "effect";

const Entry = Schema.Struct({
  stream: Schema.String,
  owner: Schema.String,
  position: Schema.optional(Schema.String),
  /** The draft that holds this commit's records, until it is moved out to its `.jsonl` name. */
  draft: Schema.optional(Schema.String.check(Schema.isPattern(/^[\w-]+\.draft$/))),
});
export type Entry = typeof Entry.Type;

export interface Numbered {
  readonly number: number;
  readonly entry: Entry;
}

const DIGITS = 16;
const padded = (number: number): string => String(number).padStart(DIGITS, "0");

const hasCode = (error: unknown, code: string): boolean => (error as NodeJS.ErrnoException).code === code;

const syncFolder = async (path: string): Promise<void> => {
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
};

/** Its methods reject with what the file system gives. */
export class Ledger {
  readonly folder: string;

  constructor(private readonly directory: string) {
    this.folder = join(directory, ".binrelay");
  }

  async create(): Promise<void> {
    await mkdir(this.folder, { recursive: true });
    await syncFolder(this.directory);
  }

  async last(): Promise<Numbered | undefined> {
    const number = (await this.numbers()).at(-1);
    if (number === undefined) {
      const [stray] = (await readdir(this.directory)).filter((name) => /^\d{16}\.jsonl$/.test(name));
      if (stray === undefined || (await this.numbers()).length > 0) return undefined;
      throw new Error(`it holds ${stray} but no position; restore ${this.folder}, or use an empty directory`);
    }
    const path = this.pathOf(number);
    const text = await readFile(path, "utf8").catch((error) => {
      if (!hasCode(error, "ENOENT")) throw error;
    });
    // Another writer has gone on since the folder was listed.
    if (text === undefined) return this.last();
    const entry = Schema.decodeOption(Schema.fromJsonString(Entry))(text);
    if (entry._tag === "None") throw new Error(`${path} is damaged; restore it from a backup`);
    return { number, entry: entry.value };
  }

  /** False if another writer has that number or a later one. */
  async append({ number, entry }: Numbered, writer: string): Promise<boolean> {
    const draft = join(this.folder, `${writer}-entry.draft`);
    const file = await open(draft, "wx");
    try {
      await file.writeFile(JSON.stringify(entry));
      await file.sync();
      await link(draft, this.pathOf(number));
    } catch (error) {
      // A new owner removes the drafts of others.
      if (hasCode(error, "EEXIST") || hasCode(error, "ENOENT")) return false;
      throw error;
    } finally {
      await file.close();
      await rm(draft, { force: true });
    }
    await syncFolder(this.folder);
    // Old entries are removed, so a writer that is far behind finds its next number free.
    return (await this.numbers()).at(-1) === number;
  }

  /** Shows a commit's records to readers, unless that has been done. */
  async publish({ number, entry }: Numbered): Promise<void> {
    if (entry.draft === undefined) return;
    await rename(join(this.folder, entry.draft), join(this.directory, `${padded(number)}.jsonl`)).catch((error) => {
      if (!hasCode(error, "ENOENT")) throw error;
    });
    await syncFolder(this.directory);
  }

  async removeBefore(number: number): Promise<void> {
    for (const each of await this.numbers()) if (each < number) await rm(this.pathOf(each), { force: true });
  }

  async drafts(): Promise<ReadonlyArray<string>> {
    return (await readdir(this.folder))
      .filter((name) => name.endsWith(".draft"))
      .map((name) => join(this.folder, name));
  }

  private pathOf(number: number): string {
    return join(this.folder, `${padded(number)}.json`);
  }

  private async numbers(): Promise<ReadonlyArray<number>> {
    const names = (await readdir(this.folder)).filter((name) => /^\d{16}\.json$/.test(name));
    return names.map((name) => Number.parseInt(name, 10)).sort((a, b) => a - b);
  }
}

/**
 * A file's marks: about one a megabyte, kept in `marks/<file>.txt` so that no lookup reads more than that.
 * They are hints. One is written only after the bytes it describes are durable, and a lookup works without any.
 */

import { dirname, join } from "node:path";
import { crc32 } from "node:zlib";
import { type Disk, readText, withFile, writeAtomically } from "./disk.ts";
import type { FileHead, LogFile, Mark } from "./log.ts";

export const MARK_SPACING: number = 1 << 20;

export const marksPath = (file: LogFile): string => join(dirname(file.path), "marks", `${file.name}.txt`);

const SUM_LENGTH = 8;
const sumOf = (fields: string): string => crc32(fields).toString(16).padStart(SUM_LENGTH, "0");

export const encodeMark = ({ offset, transactions, timestamp, gtids }: Mark): string => {
  const fields = ` ${offset} ${transactions} ${timestamp} ${gtids.toString().replaceAll("\n", "")}`;
  return `${sumOf(fields)}${fields}\n`;
};

const decode = (line: string, head: FileHead): Mark => {
  const [, offset, transactions, timestamp, gtids = ""] = line.split(" ");
  return {
    file: head.start.file,
    offset: Number(offset),
    transactions: Number(transactions),
    committed: Number(offset),
    timestamp: Number(timestamp),
    gtids: head.flavour.parseGtids(gtids),
  };
};

const isIntact = (line: string): boolean => line.length > SUM_LENGTH && line.startsWith(sumOf(line.slice(SUM_LENGTH)));

export const readMarks = (disk: Disk, file: LogFile): string => readText(disk, marksPath(file)) ?? "";

/** The first of the marks in `text`. */
export const firstMarkIn = (text: string, head: FileHead): Mark | undefined => {
  const line = text.split("\n").find(isIntact);
  return line === undefined ? undefined : decode(line, head);
};

/** The last mark in `text` that passes `test`, which must hold up to some point and not after; else the file's start. */
export const lastMarkIn = (text: string, head: FileHead, test: (mark: Mark) => boolean): Mark => {
  const lines = text.split("\n");
  let found = head.start;
  for (let low = 0, high = lines.length; low < high; ) {
    const middle = (low + high) >>> 1;
    let intact = middle;
    while (intact < high && !isIntact(lines[intact] as string)) intact++;
    const mark = intact < high ? decode(lines[intact] as string, head) : undefined;
    if (mark !== undefined && test(mark)) [found, low] = [mark, intact + 1];
    else high = middle;
  }
  return found;
};

/** The marks in `text` that lie after the offset `from`, and not after `to`. */
export const marksBetween = (text: string, head: FileHead, from: number, to: number): Array<Mark> =>
  text
    .split("\n")
    .filter((line) => {
      const offset = Number(line.split(" ", 2)[1]);
      return offset > from && offset <= to && isIntact(line);
    })
    .map((line) => decode(line, head));

export const lastMark = (disk: Disk, head: FileHead, test: (mark: Mark) => boolean): Mark =>
  lastMarkIn(readMarks(disk, head.start.file), head, test);

export const appendMarks = (disk: Disk, file: LogFile, marks: ReadonlyArray<Mark>): void => {
  const path = marksPath(file);
  const size = disk.stat(path)?.size;
  if (disk.stat(dirname(path)) === undefined) disk.makeDirectory(dirname(path));
  withFile(disk, path, size === undefined ? "create" : "existing", (handle) =>
    handle.write(Buffer.from(marks.map(encodeMark).join("")), size ?? 0),
  );
};

export const dropMarksAfter = (disk: Disk, head: FileHead, offset: number): void => {
  const kept = readMarks(disk, head.start.file)
    .split("\n")
    .filter((line) => isIntact(line) && decode(line, head).offset <= offset);
  writeAtomically(disk, marksPath(head.start.file), kept.map((line) => `${line}\n`).join(""));
};

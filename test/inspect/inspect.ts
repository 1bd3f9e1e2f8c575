/** Running `binrelay inspect`, and reading what `mariadb-binlog -v` says of the same file. */

import { expect } from "vitest";
import { binrelay, runClient } from "../harness/index.ts";

type Image = Record<string, unknown>;

export interface Inspected {
  readonly [field: string]: unknown;
  readonly type: string;
  readonly offset: number;
  readonly length: number;
  readonly gtid?: string;
  readonly rows?: { before?: Image; after?: Image }[];
}

export const parseLines = (text: string): Inspected[] =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

export async function inspect(...args: string[]): Promise<Inspected[]> {
  const { code, stdout, stderr } = await binrelay(["inspect", "--json", ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return parseLines(stdout);
}

export async function stockView(file: string) {
  const { stdout } = await runClient("mariadb-binlog", ["-v", "--base64-output=decode-rows", "--force-read", file]);
  const all = (pattern: RegExp) => [...stdout.matchAll(pattern)].map((match) => match[1]);
  return { text: stdout, offsets: all(/^# at (\d+)$/gm).map(Number), cells: all(/^### {3}(@\d+=.*)$/gm) };
}

/** The cells of all rows, as `mariadb-binlog -v` prints integers, decimals, plain strings and datetimes. */
export const stockCells = (events: readonly Inspected[]) =>
  events
    .flatMap(({ rows = [] }) => rows.flatMap(({ before = {}, after = {} }) => [before, after].flatMap(Object.entries)))
    .map(([name, value]) => {
      if (value?.signed) return `${name}=${value.signed} (${value.unsigned})`;
      const quoted = value?.utf8 ?? (/^\d+-/.test(value) ? value : undefined);
      return `${name}=${quoted === undefined ? (value ?? "NULL") : `'${quoted}'`}`;
    });
